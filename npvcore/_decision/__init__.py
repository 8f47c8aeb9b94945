"""From costs and effects to a decision."""
