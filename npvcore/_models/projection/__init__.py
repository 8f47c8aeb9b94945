"""From hazards to occupancy, by a plain specification with no patients in it."""
