"""What a folder's runs add up to: the trials to train on, and the scores of its games."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from frdw.online.record.folder import Folder, number_of
from frdw.online.record.game import read_score
from frdw.online.record.setup import Setup
from frdw.online.record.trials import RecordedRun, read_run


class Inventory:
    """A snapshot, for one setup. Make a new one when the setup changes or a run ends.

    Attributes
    ----------
    channels : tuple of str
        Those to train on: ticked now, and in every run that has a usable trial.
    unticked_in : dict
        For each other ticked channel, the numbers of the runs in which it was not ticked.
    training_runs : list of RecordedRun
        Those with a usable trial that are not left out.
    counts : Counter
        Their usable trials, by class.
    """

    def __init__(self, folder: Folder, setup: Setup, known: Sequence[RecordedRun] = ()) -> None:
        """`known` are runs that need not be read again."""
        read: dict[Path, RecordedRun] = {run.header: run for run in known}
        self.runs = [read.get(path) or read_run(path, setup.sfreq) for path in folder.runs()]
        self._setup = setup
        included = [run for run in self.runs if self._is_included(run)]
        self.unticked_in: dict[str, list[int]] = {}
        for run in included:
            if run.usable(set(setup.used_names) - run.unticked):
                for name in sorted(run.unticked.intersection(setup.used_names)):
                    self.unticked_in.setdefault(name, []).append(number_of(run.header))
        self.channels = tuple(name for name in setup.used_names if name not in self.unticked_in)
        self.training_runs = [run for run in included if run.usable(self.channels)]
        self.counts = Counter(
            trial.label for run in self.training_runs for trial in run.usable(self.channels)
        )
        self.rows = [self._row(run, folder) for run in self.runs if run.trials or not run.ch_names]

    def fits(self, run: RecordedRun) -> bool:
        """Whether a run was recorded under the present names of the channels and classes."""
        labels = {trial.label for trial in run.trials}
        return run.ch_names == self._setup.ch_names and labels <= set(self._setup.classes)

    def without_misfits(self) -> Setup:
        """The setup, with the runs of other names left out, so that `frdw.train` skips them too."""
        misfits = {number_of(run.header) for run in self.runs if run.trials and not self.fits(run)}
        return replace(self._setup, left_out=tuple(sorted(misfits.union(self._setup.left_out))))

    def _is_included(self, run: RecordedRun) -> bool:
        return self.fits(run) and number_of(run.header) not in self._setup.left_out

    def _row(self, run: RecordedRun, folder: Folder) -> dict[str, Any]:
        """A run as the page lists it."""
        return {
            "number": number_of(run.header),
            "started": run.started,
            "damaged": not run.ch_names,
            "fits": self.fits(run),
            "included": self._is_included(run),
            "n_usable": len(run.usable(self.channels)),
            "faults": run.faults(self.channels),
            "score": read_score(folder.beside(run.header)),
        }
