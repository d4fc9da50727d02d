"""Running subjects side by side, as far as the memory allows."""
