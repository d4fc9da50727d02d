"""MATLAB and NumPy files."""
