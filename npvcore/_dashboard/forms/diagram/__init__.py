"""The Diagram page."""
