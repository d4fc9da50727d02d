"""Neural networks, each holding an ensemble of members that train side by side."""
