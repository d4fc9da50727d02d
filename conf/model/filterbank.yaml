_target_: frdw.models.specs.FilterBankSpec
name: filterbank
members: 1 # it has no random start, so one is trained whatever this says
bands: [[6, 9], [8, 11], [10, 13], [12, 15], [14, 19], [18, 24], [23, 29], [28, 36]] # null: filter's
order: 1
n_components: 4 # CSP components for each band
shrinkage: 0.05
C: 0.2
half_life: 120 # a training trial counts half after so many more; null for equal weights
onset_s: 1.0 # a window's samples fade in until this long after the cue
