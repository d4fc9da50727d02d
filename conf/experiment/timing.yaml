# @package _global_
# The cost of an update, over every test trial, with the models of experiment=within.
defaults:
  - within
  - _self_

experiment: timing
online:
  timed_trials: 100000
