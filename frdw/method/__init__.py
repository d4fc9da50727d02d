"""The paper's method. Start with `algorithms.py`: its Algorithms 1 and 2."""
