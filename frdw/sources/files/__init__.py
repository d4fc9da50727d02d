"""Users' own recordings: reading them, and `dataset=files`."""
