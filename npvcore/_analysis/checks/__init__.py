"""Whether an assumption fails, and whether that matters to the results on show."""
