# @package _global_
# Picked by dataset=synthetic, which is for trying things out: a run takes seconds.
trainer:
  max_epochs: 10
