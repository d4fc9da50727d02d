# @package _global_
# A SLURM job for each run. Needs the slurm extra; add hydra.launcher.partition=... as required.
defaults:
  - override /hydra/launcher: submitit_slurm

threads: ${hydra:launcher.cpus_per_task}
hydra:
  launcher:
    timeout_min: 1440
    cpus_per_task: 2
    mem_gb: 8
