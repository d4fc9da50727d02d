# Overlapping windows of a share of N, filled to N by front-end replication.
_target_: frdw.data.augment.Sliding
name: fr
stride: 25 # samples at 250 Hz
share: 0.7
transforms: [] # functions (X, y) -> (X, y) on each training batch, as {_target_: ...}
