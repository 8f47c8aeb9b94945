"""Weights for sampling, balance, censoring and dropout."""
