"""Settings in, results out: the one path that every front end takes."""
