_target_: torch.optim.AdamW
lr: null # unset, model.lr
weight_decay: 0.01
