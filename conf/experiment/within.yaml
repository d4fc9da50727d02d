# @package _global_
# The paper's within-subject grid.
experiment: within
split: within
model:
  members: 11
hydra:
  mode: MULTIRUN
  sweep:
    dir: multirun/${experiment}_${now:%Y-%m-%d_%H-%M-%S}
  sweeper:
    params:
      model: csp_svm,eegnet,csp_transformer
      aug: none,overlap,fr
