"""Discounting, prices, streams, and the uncertainty of what they add up to."""
