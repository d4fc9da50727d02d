# Any motor-imagery dataset of MOABB. See docs/datasets.md.
_target_: frdw.sources.moabb.source.Moabb
name: "" # required: MOABB's class name, such as PhysionetMI
root: null # a MOABB cache, or a folder of the dataset's files; unset, MOABB's own cache
events: null # the classes, as [left_hand,right_hand] or {left:left_hand,...}; unset, all
channels: null # such as [C3,Cz,C4]; unset, all EEG channels
pool: null # the subjects to use at all, such as [1,2,3,4]; unset, all
exclude: [] # subjects to leave out of the pool
options: null # arguments of MOABB's class, such as {executed:true}
cue_s: null # from MOABB's marker to the cue; unset, the start of the dataset's interval
test_share: 0.3 # about this share of the trials, the last in time, tests
tmin: null # a trial, in seconds from the cue; unset, 1 to 4 s or as near as the dataset allows
tmax: null
window: 150 # the default N, in samples at 250 Hz
validation: 0.2 # the last trials of each class: a share, or a count
