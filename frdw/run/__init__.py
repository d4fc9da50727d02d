"""Assembling a run from its config: the only package that sees a config object."""
