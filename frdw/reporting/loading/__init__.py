"""From run folders to variants, each with its results as one DataFrame."""
