"""The Python API: the same jobs as `frdw.train`, for scripts and notebooks."""
