"""The Decision tree page."""
