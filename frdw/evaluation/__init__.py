"""The online simulation, its scores and statistics, and the report."""
