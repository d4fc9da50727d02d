# @package _global_
# The cost of an update, over every test trial, with the models of experiment=within.
defaults:
  - within
  - _self_

experiment: timing
jobs: 1 # or the subjects would slow each other
online:
  timed_trials: 100000
