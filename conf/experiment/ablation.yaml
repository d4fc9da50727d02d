# @package _global_
# Replication at test time, on and off, with the models of experiment=within.
experiment: ablation
model:
  members: 11
hydra:
  mode: MULTIRUN
  sweep:
    dir: multirun/${experiment}_${now:%Y-%m-%d_%H-%M-%S}
  sweeper:
    params:
      model: csp_svm,csp_transformer
      aug: none,overlap,fr
      online.replicate: true,false
