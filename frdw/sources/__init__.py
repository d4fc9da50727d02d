"""From anywhere to labelled recordings."""
