"""The paper's networks as they run: all members in one, with hand-written kernels."""
