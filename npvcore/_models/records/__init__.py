"""Estimates from patients' records: the cohort, the routes, influences and the bootstrap."""
