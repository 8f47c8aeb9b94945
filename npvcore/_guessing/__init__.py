"""Proposing how to read a file, and asking where it can be read in two ways."""
