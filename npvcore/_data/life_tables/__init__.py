"""Life tables as they are published, and the patients' ages and sexes."""
