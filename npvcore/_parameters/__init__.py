"""The inputs of an analysis: every number that can vary, with its identity, range and distribution."""
