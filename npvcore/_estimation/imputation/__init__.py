"""Predicting what is missing, with how each prediction depends on each patient."""
