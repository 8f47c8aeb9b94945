"""The decision model that is made from records, with or without extrapolation."""
