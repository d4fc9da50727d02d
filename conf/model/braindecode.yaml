_target_: frdw.models.specs.BraindecodeSpec
name: ShallowFBCSPNet # any class in braindecode.models
members: 1
lr: 0.001
batch_size: 64
options: {} # for its constructor: +model.options.drop_prob=0.25
