"""From bytes to a table of typed cells."""
