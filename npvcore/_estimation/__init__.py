"""Probabilities, intensities, censoring weights and cost models. Every estimator takes case weights."""
