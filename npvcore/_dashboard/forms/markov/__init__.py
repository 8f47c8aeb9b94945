"""Typing a model that has no patients' records."""
