"""Charts, tables and reports. Nothing here computes a statistic."""
