"""What is worked out from an analysis: curves, the decision, the budget, and variants."""
