"""Simulated cohorts, and the exact values of what is simulated."""
