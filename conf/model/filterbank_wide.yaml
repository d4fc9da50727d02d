# The filter bank of recipe=self_paced: more components, under a stronger penalty.
_target_: frdw.models.specs.FilterBankSpec
name: filterbank_wide
members: 1 # it has no random start, so one is trained whatever this says
bands: [[6, 10], [9, 13], [12, 17], [16, 22], [21, 28], [27, 35]] # null: filter's
order: 2
n_components: 16 # CSP components for each band; with no more channels than this, all are kept
shrinkage: 0.05
C: 0.01
power_weight: 2.0 # scales each component's own power, against their covariances
half_life: null # a training trial counts half after so many more; null for equal weights
onset_s: 0.0 # a window's samples fade in until this long after the cue
