# A function of one's own that returns frdw.from_arrays(...), frdw.from_mne(...) or MNE's objects.
# Its arguments: +dataset.ARGUMENT=... See docs/own-code.md.
_target_: null
name: custom
tmin: null # these four as for dataset=files; unset, what the function's dataset has
tmax: null
window: null
validation: null
