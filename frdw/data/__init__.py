"""Trials, their cache, splits, augmentations and the DataModules."""
