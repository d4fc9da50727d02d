# What the model is shown online: a prefix of random start and length, filled to N.
_target_: frdw.data.augment.RandomPrefix
name: prefix
stride: 25 # each epoch draws one window for so many samples of a trial, at 250 Hz
transforms: [] # functions (X, y) -> (X, y) on each training batch, as {_target_: ...}
