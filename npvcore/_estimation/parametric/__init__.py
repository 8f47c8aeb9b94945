"""Families of survival curves, and their fits."""
