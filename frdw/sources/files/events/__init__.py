"""Finding the cues and their classes, in a recording or beside it."""
