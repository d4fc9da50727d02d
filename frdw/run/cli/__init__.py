"""The command line of `frdw.train`: its help, and Hydra's errors in plain words."""
