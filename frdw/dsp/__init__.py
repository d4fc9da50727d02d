"""Filters, covariances and CSP: functions on arrays that import nothing else of ours."""
