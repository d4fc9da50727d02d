"""What `python -m frdw.bench` measures. docs/performance.md describes each row."""
