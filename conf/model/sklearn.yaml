# A pipeline of one's own: model.estimator._target_=mine.make. See docs/own-code.md.
_target_: frdw.models.own_specs.SklearnSpec
name: ${oc.select:.estimator._target_,sklearn}
members: 1 # one is trained whatever this says
estimator:
  _target_: null # its arguments: +model.estimator.ARGUMENT=...
