# @package _global_
# ITR against the minimum length and tau. These are the models of experiment=within: the report
# looks every threshold and length up in their tables of probabilities.
defaults:
  - within
  - _self_

experiment: sensitivity
