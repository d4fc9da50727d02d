# @package _global_
# Optuna searches the stopping rule for the best validation ITR. Needs the optuna extra.
defaults:
  - override /hydra/sweeper: optuna

experiment: tune
validate_only: true
hydra:
  mode: MULTIRUN
  sweep:
    dir: multirun/${experiment}_${now:%Y-%m-%d_%H-%M-%S}
  sweeper:
    direction: maximize
    n_trials: 30
    n_jobs: 1
    sampler:
      seed: 0
    params:
      online.tau: interval(0.3, 0.95)
      online.min_samples: range(20, 60, step=10) # at the recording's rate, and within N
