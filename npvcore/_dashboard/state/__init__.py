"""Each visitor's work, what can be undone, and what outlives a restart."""
