# Your own recordings. `python -m frdw.describe FILE` prints a command; see docs/own-data.md.
_target_: frdw.sources.files.source.Files
name: files
train: null # a file, a folder, a glob or a list of them
test: null # the same; unset, the last part in time is held out
test_share: 0.2 # of the trials, when test is unset
subject_pattern: null # a regular expression that finds the subject in a path
class_pattern: null # the same for the class, if each file is one trial or one block of a class
events: null # [T1,T2] or {left:T1,right:T2}; unset, the markers if they leave no doubt
markers_from: null # a column, a variable, a stim channel or an XDF stream; unset, it is looked for
channels: null # a list of names; unset, all EEG channels
unit: null # of the numbers in the files: V, mV, uV or nV; unset, checked or guessed
sfreq: null # in Hz, for files that do not give their rate
stream: null # the XDF stream that holds the EEG, if there are several
signal_from: null # the variable that holds the EEG, in a .mat or .npz file; unset, it is looked for
axes: null # as in [trials,channels,samples]; unset, told from the sizes if they leave no doubt
tmin: null # a trial, in seconds from the cue; unset, 1 to 4 s, or as near as the files allow
tmax: null
window: 150 # the default N, in samples at 250 Hz
validation: 0.2 # the last trials of each class: a share, or a count
