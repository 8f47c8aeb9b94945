"""Cox models of the moves."""
