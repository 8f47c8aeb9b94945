"""The ways from histories to flows and influences. Nothing above them asks which one is in use."""
