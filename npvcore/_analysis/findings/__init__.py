"""The warnings and notes of an analysis."""
