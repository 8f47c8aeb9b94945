"""The Lifetime page."""
