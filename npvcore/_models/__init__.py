"""Models that answer for all arms in discounted quantities, behind one interface."""
