# @package _global_
# The most bits a minute once the time between decisions counts: it listens until it is sure.
defaults:
  - override /model: filterbank
  - override /aug: prefix
  - override /filter: causal

recipe: accurate
dataset:
  tmin: 0.5
window: trial
online:
  min_s: 1.0
  alignment: running
  calibrate: true
  tau: auto
  clock: itr_with_rest
