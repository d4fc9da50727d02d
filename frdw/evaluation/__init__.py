"""The online simulation, its timings and statistics."""
