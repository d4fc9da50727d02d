"""What would raise EEGNet's accuracy across subjects? Scored on each held-out subject's session 3.

python -m experiments.cross_gap FOLDER_OF_MI3 RUN, where RUN is run.sh's paper/cross_eegnet/0.
The test sessions are never scored. Most of these variants are not honest, and say so.
"""

import argparse
import logging
import warnings
from collections import defaultdict
from copy import deepcopy
from pathlib import Path

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from scipy.stats import ttest_rel

import frdw
from experiments.development import Session3
from frdw.method.itr import bits_per_trial

N, MEMBERS, STEPS, CHECKPOINTS = 150, 11, 1500, 15


@torch.no_grad()
def accuracy(logits: torch.Tensor, labels: torch.Tensor) -> np.ndarray:
    return (logits.argmax(-1) == labels).float().mean(-1).numpy()


@torch.no_grad()
def at_test_time(path: Path, data: frdw.WithinSubject, whole: torch.Tensor) -> dict[str, float]:
    """The fully trained model, shown the same trials in other ways."""
    module = frdw.NetworkModule.load_from_checkpoint(path, weights_only=True).eval()
    ((X, y),) = data.test_dataloader()
    found = {"as scored": module(X), "filtered with the future (a leak)": module(whole[..., :N])}
    found["105 samples, replicated as in training"] = module(X[..., torch.arange(N) % 105])
    found["the window 0.4 s later, filtered with the future"] = module(whole[..., 100 : 100 + N])
    training = deepcopy(module).train()
    found["training mode, trial by trial"] = torch.cat([training(x[None]) for x in X])
    training.network.dropout = 0.0
    found["batch norm over all test trials (a leak)"] = training(X)
    return {name: float(accuracy(logits, y)) for name, logits in found.items()}


class Watch(Callback):
    def __init__(self, data: frdw.WithinSubject) -> None:
        ((self.X, self.y),) = data.test_dataloader()
        self.logits: list[torch.Tensor] = []

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, *_: object) -> None:
        if trainer.global_step % (STEPS // CHECKPOINTS) == 0:
            with torch.no_grad():
                self.logits.append(module.eval().member_logits(self.X))
            module.train()


def in_training(data: frdw.LeaveOneSubjectOut, held_out: frdw.WithinSubject) -> dict[str, float]:
    """A short training of the paper's number of members."""
    watch = Watch(held_out)
    trainer = Trainer(barebones=True, max_steps=STEPS, limit_val_batches=0, callbacks=[watch])
    trainer.fit(frdw.make_module("eegnet", data, members=MEMBERS), data)
    probabilities = torch.stack(watch.logits).softmax(-1)  # (checkpoints, members, trials, classes)
    each = accuracy(probabilities, watch.y)
    best = probabilities[each.argmax(axis=0), torch.arange(MEMBERS)]
    return {
        "short: one member": float(each[-1].mean()),
        "short: 11 members": float(accuracy(probabilities[-1].mean(0), watch.y)),
        "short: one member, its checkpoint picked on these trials (a leak)": each.max(0).mean(),
        "short: 11 members, each picked so (a leak)": float(accuracy(best.mean(0), watch.y)),
    }


def main(root: str, run: Path) -> None:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    logging.disable()
    mi3, rows = frdw.dataset("mi3", root=root), defaultdict(list)
    for subject in mi3.subjects():
        held_out = frdw.WithinSubject(Session3(name="mi3", root=root), subject)
        own = frdw.WithinSubject(mi3, subject).training_set.splits[0].trials()
        ((_, labels),) = held_out.test_dataloader()
        assert own.labels[-len(labels) :].tolist() == labels.tolist()
        whole = torch.as_tensor(own.filtered[-len(labels) :, 0])
        found = at_test_time(run / "weights" / subject / "frdw.ckpt", held_out, whole)
        found |= in_training(frdw.LeaveOneSubjectOut(mi3, subject, alignment=None), held_out)
        for name, value in found.items():
            rows[name].append(value)
    for name, values in rows.items():
        control = rows["short: one member" if name.startswith("short") else "as scored"]
        itr = np.mean([bits_per_trial(value, 2) for value in values]) * 60 * 250 / N
        p = ttest_rel(values, control).pvalue
        print(f"| {name} | {itr:.1f} / {np.mean(values):.3f} | {p:.3f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root")
    parser.add_argument("run", type=Path)
    main(**vars(parser.parse_args()))
