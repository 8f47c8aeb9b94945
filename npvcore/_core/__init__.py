"""What every layer speaks of: the diagram, times, flows and payment windows."""
