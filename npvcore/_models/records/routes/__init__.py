"""The nonparametric and regression routes, and what wraps either."""
