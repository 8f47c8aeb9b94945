"""Decision trees, alone or in front of a model that has states."""
