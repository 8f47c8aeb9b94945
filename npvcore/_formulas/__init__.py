"""Formulas: users' text, parsed into a tree of known operations and never run as Python."""
