"""frdw's DataModule, module and simulation under a Trainer of one's own."""

from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from own_network import BandPower

import frdw

data = frdw.WithinSubject(frdw.dataset("synthetic"), subject=1, aug="none")
module = frdw.NetworkModule(BandPower(data.n_chans, data.n_outputs), lr=0.01)
callbacks = [EarlyStopping("val/loss"), ModelCheckpoint(monitor="val/loss")]
trainer = Trainer(max_epochs=20, callbacks=[frdw.OnlineSimulation(), *callbacks])
trainer.fit(module, data)
print(trainer.test(module, data, ckpt_path="best")[0]["test/frdw/itr"])
