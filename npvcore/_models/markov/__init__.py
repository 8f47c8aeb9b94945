"""A cohort model of typed numbers, in cycles or in continuous time."""
