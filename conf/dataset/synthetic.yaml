# Seeded EEG-like data, generated on the fly. See docs/datasets.md.
_target_: frdw.sources.synthetic.Synthetic
name: synthetic
tmin: 1.0 # a trial, in seconds from the cue
tmax: 4.0
window: 150 # the default N, in samples at 250 Hz
validation: 0.2 # the last trials of each class: a share, or a count
n_subjects: 3
n_channels: 8
n_classes: 2
n_train: 80 # trials a subject
n_test: 60
sfreq: 250
seed: 0 # of the data alone: the run's own seed does not change them
