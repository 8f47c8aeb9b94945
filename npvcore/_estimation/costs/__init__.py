"""Models of observed costs."""
