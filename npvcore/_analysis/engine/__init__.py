"""From files and settings to estimates and their uncertainty."""
