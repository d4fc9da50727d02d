"""From sources to recordings, trials, splits and batches of windows."""
