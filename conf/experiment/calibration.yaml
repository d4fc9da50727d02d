# @package _global_
# What a new user's first labelled trials are worth, with every job scored on the same later ones.
defaults:
  - override /recipe: fast

experiment: calibration
split: loso
score_after: 80
hydra:
  mode: MULTIRUN
  sweep:
    dir: multirun/${experiment}_${now:%Y-%m-%d_%H-%M-%S}
  sweeper:
    params:
      calibration: 0,10,20,40,80
