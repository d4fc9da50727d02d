"""The report's tables, as DataFrames."""
