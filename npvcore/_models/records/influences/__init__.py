"""Each patient's influence on the discounted quantities."""
