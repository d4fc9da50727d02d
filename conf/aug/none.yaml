# Windows of N samples, end to end.
_target_: frdw.data.augment.Sliding
name: none
