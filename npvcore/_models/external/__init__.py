"""Arms from outside the trial: one of its arms, with published hazard ratios."""
