# BCI Competition IV 2b (BNCI2014-004), left and right hand. See docs/datasets.md.
_target_: frdw.sources.bnci.MI3
name: mi3
root: null # a folder of .mat, or .gdf and label files; unset, MOABB downloads and caches them
drop_artifacts: false # leave out the trials that the dataset's authors flagged
tmin: 1.0 # a trial, in seconds from the cue
tmax: 4.0
window: 150 # the default N, in samples at 250 Hz
validation: 0.2 # the last trials of each class: a count, or a share
