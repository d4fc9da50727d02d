"""Running `frdw.train` in this process, as the command line would."""

import csv
import sys
from unittest.mock import patch

from frdw.train import cli

TINY = ("dataset.n_subjects=2", "dataset.n_train=24", "dataset.n_test=16", "dataset.n_channels=4")


def train(folder, *overrides):
    """Run into `folder` and return it. Bad input raises SystemExit, with its message on stderr."""
    key = "hydra.sweep.dir" if "-m" in overrides else "hydra.run.dir"
    quick = ("logger=csv", "online.timed_trials=2", "trainer.max_epochs=2", f"{key}='{folder}'")
    last = {override.split("=")[0]: override for override in (*quick, *overrides)}
    flags_first = sorted(last.values(), key=lambda argument: not argument.startswith("-"))
    with patch.object(sys, "argv", ["frdw.train", *flags_first]):
        cli()
    return folder


def read_rows(path, **wanted):
    """A CSV file's rows as dicts of text, or only those with the `wanted` values."""
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]
