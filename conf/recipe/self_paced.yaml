# @package _global_
# Control without cues: silent at rest, and a command when it is sure. See docs/self-paced.md.
defaults:
  - override /model: filterbank_wide
  - override /aug: none
  - override /filter: causal
  - override /stop: streak

recipe: self_paced
dataset:
  tmin: 0.5
online:
  false_per_min: 2.0
  refractory_s: 4.0
  alignment: riemann
