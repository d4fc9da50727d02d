_target_: frdw.models.specs.EEGNetSpec
name: eegnet
members: 1
lr: 0.001
batch_size: 64
f1: 8 # temporal filters
depth: 2 # spatial filters for each
kernel: 64 # samples at 250 Hz
dropout: 0.25
