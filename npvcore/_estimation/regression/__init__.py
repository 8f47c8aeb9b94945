"""The Cox models and the cost models together, and their predictions."""
