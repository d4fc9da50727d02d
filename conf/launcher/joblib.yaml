# @package _global_
# A job on each core of this machine. Needs the joblib extra.
defaults:
  - override /hydra/launcher: joblib

threads: 1
hydra:
  launcher:
    n_jobs: -1
    batch_size: 1 # jobs differ too much in length to be handed out in groups
