# Your nn.Module or LightningModule: model.net._target_=mine.Net. See docs/own-code.md.
_target_: frdw.models.own_specs.TorchSpec
name: ${oc.select:.net._target_,torch}
members: 1
lr: 0.001
batch_size: 64
net:
  _target_: null # its arguments: +model.net.ARGUMENT=...
