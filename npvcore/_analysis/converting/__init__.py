"""From a fit to visits, to a cohort model that can be edited."""
