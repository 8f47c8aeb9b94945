"""The Learn and Report pages."""
