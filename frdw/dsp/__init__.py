"""Filters, replication, alignment and CSP: functions on arrays that import nothing else of ours."""
