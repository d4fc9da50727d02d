import numpy as np
import torch
from lightning.pytorch import Callback

from frdw import WithinSubject
from frdw.models.specs import EEGNetSpec
from frdw.models.task import Task
from frdw.run.quiet import quiet_libraries
from frdw.run.trainers import fit
from tests.run.sources import tiny_source

PROBE = torch.randn(5, 4, 100, generator=torch.Generator().manual_seed(0))


class Watch(Callback):
    """Each epoch's logits on the probe, and its validation accuracy and loss, for each member."""

    def __init__(self, validation):
        self.validation, self.logits, self.scores = validation, [], []

    @torch.no_grad()
    def on_train_epoch_end(self, trainer, module):
        network = module.network.eval()
        self.logits.append(network(PROBE))
        windows, labels = map(torch.cat, zip(*self.validation, strict=True))
        self.scores.append(
            [
                ((z.argmax(1) == labels).sum(), -torch.nn.functional.cross_entropy(z, labels))
                for z in network(windows)
            ]
        )
        network.train()


def test_each_member_keeps_its_own_best_epoch_and_retrains_as_long():
    data = WithinSubject(tiny_source(), 1, aug="none", window=100, batch_size=32)
    spec, task = EEGNetSpec(name="eegnet", members=4, lr=0.02), Task(4, 100, 2, 250.0)
    options = {"max_epochs": 8, "accelerator": "cpu"}
    torch.manual_seed(0)
    modules, watches = [spec.build(task, 0) for _ in range(2)], []
    for module, retraining in zip(modules, (False, True), strict=True):
        if retraining:
            options["max_epochs"] = module.repeat(modules[0])
        watches.append(Watch(data.val_dataloader()))
        with quiet_libraries(1):
            fit(module, data.but(retrain=retraining), options, watches[-1:])

    best = [max(range(8), key=lambda epoch: watches[0].scores[epoch][m]) for m in range(4)]
    assert modules[0].best_epochs == list(np.add(best, 1))
    assert len(set(best)) > 1
    for module, watch in zip(modules, watches, strict=True):
        expected = torch.stack([watch.logits[epoch][m] for m, epoch in enumerate(best)])
        torch.testing.assert_close(module.network.eval()(PROBE), expected)
