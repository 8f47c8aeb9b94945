"""Fitted curves that carry a route on past the data."""
