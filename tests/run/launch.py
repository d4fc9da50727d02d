"""Running `frdw.train` in this process, as the command line would."""

import csv
import sys
from unittest.mock import patch

from frdw.train import cli

TINY = ("dataset.n_subjects=2", "dataset.n_train=24", "dataset.n_test=16", "dataset.n_channels=4")


def train(folder, *overrides):
    """Run into `folder` and return it. Bad input raises SystemExit, with its message on stderr."""
    given = {override.split("=")[0] for override in overrides}
    key = "hydra.sweep.dir" if "-m" in overrides else "hydra.run.dir"
    quick = ("logger=csv", "online.timed_trials=2", "trainer.max_epochs=2", f"{key}='{folder}'")
    defaults = [override for override in quick if override.split("=")[0] not in given]
    with patch.object(sys, "argv", ["frdw.train", *overrides, *defaults]):
        cli()
    return folder


def read_rows(path, **wanted):
    """A CSV file's rows as dicts of text, or only those with the `wanted` values."""
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]
