_target_: frdw.models.specs.CSPTransformerSpec
name: csp_transformer
members: 1
lr: 0.001
batch_size: 64
blocks: 3
dropout: 0.25
encoder_dropout: 0.5
