"""The analysis file: its schema, and reading and writing it."""
