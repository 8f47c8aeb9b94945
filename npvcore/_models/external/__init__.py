"""External comparators: one of its arms, with published hazard ratios."""
