# Overlapping windows of N samples.
_target_: frdw.data.augment.Sliding
name: overlap
stride: 25 # samples at 250 Hz
transforms: [] # functions (X, y) -> (X, y) on each training batch, as {_target_: ...}
