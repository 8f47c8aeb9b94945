"""Speed and coverage studies. They run by hand, never in CI."""
