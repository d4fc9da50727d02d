"""Logging a job to CSV, TensorBoard or W&B."""
