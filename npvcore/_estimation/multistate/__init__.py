"""State probabilities from hazards that jump: the product integral and its derivatives."""
