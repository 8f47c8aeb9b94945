"""From files to checked histories and bills."""
