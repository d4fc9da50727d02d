# The mean of several kinds of model. Set each one's keys under model.parts.<kind>.
defaults:
  - filterbank@parts.filterbank
  - eegnet@parts.eegnet
  - csp_transformer@parts.csp_transformer
  - csp_svm@parts.csp_svm
  - braindecode@parts.braindecode
  - _self_

_target_: frdw.models.specs.EnsembleSpec
name: ensemble
kinds: [filterbank, eegnet]
members: 1 # of each network
