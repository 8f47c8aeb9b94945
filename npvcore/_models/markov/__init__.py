"""A Markov cohort model, in cycles or in continuous time."""
