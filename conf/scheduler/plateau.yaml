# Retraining has no validation trials, and plays back the rates of the first fit.
_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
monitor: val/loss
factor: 0.5
patience: 5
