"""Cox models of the transitions."""
