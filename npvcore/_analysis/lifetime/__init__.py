"""Results past the end of follow-up."""
