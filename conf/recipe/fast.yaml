# @package _global_
# The most bits a minute on the paper's terms. docs/recipes.md says how it was chosen.
defaults:
  - override /model: filterbank
  - override /aug: prefix
  - override /filter: causal

recipe: fast
online:
  alignment: running
  calibrate: true
  tau: auto
