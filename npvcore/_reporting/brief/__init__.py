"""The short report, for those who decide."""
