# Windows of N samples, end to end.
_target_: frdw.data.augment.Sliding
name: none
transforms: [] # functions (X, y) -> (X, y) on each training batch, as {_target_: ...}
