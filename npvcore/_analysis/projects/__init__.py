"""Opening and saving analyses."""
