"""Curves past the end of follow-up: their fits, and the probabilities that they lead to."""
