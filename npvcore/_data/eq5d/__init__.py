"""EQ-5D: its value sets, and the answers that they score."""
