"""Injects artifacts and faulty channels into real EEG, and prints the table of docs/signal.md.

    python -m experiments.faults DATA [--models fast csp_svm] [--data mi3] [--out FOLDER]

DATA holds bnci2014-004/ (3 channels) and physionet/ (64). Each job's decisions are kept in the
output folder, so an interrupted run goes on from where it stopped.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import frdw
from frdw.evaluation.replay import stream_through
from frdw.sources.base import Layout, Recording, Recordings, Source

_SHORT = {"aug": "none", "trainer": {"max_epochs": 15}}
MODELS: dict[str, dict[str, Any]] = {
    "fast": {"recipe": "fast"},
    "accurate": {"recipe": "accurate", "online": {"step": 25}},
    "csp_svm": {"model": "csp_svm", "aug": "none"},
    "csp_svm loso": {"model": "csp_svm", "aug": "none", "split": "loso"},
    "eegnet": {"model": "eegnet", **_SHORT},
    "csp_transformer": {"model": "csp_transformer", **_SHORT},
}
# Of MI3, the subjects that can be decoded: a fault cannot lower a score that is at chance.
SUBJECTS = {"mi3": ("4", "5", "8"), "physionet": None}
# White noise, as multiples of the channel's amplitude. The weaker may pass the channel check.
_NOISE = {"noisy": 10, "less noisy": 4}
SIZES_UV = (100, 500, 5000)
N_CALIBRATION = {"mi3": 20, "physionet": 6}

Change = Callable[[tuple[Recording, ...], Layout], tuple[Recording, ...]]


def artifact(
    kind: str, size_uv: float, trial: int, recordings: tuple[Recording, ...], layout: Layout
) -> tuple[Recording, ...]:
    """One artifact at 1.05 s after a cue, where every model is listening."""
    first, *others = recordings
    signal, c3 = first.signal.astype(float), _c3(layout)
    start = first.cues[trial] + round(1.05 * layout.sfreq)
    n = round({"pop": 0.08, "blink": 0.3, "burst": 0.5}[kind] * layout.sfreq)
    rng = np.random.default_rng(0)
    if kind == "pop":
        signal[c3, start : start + n] += size_uv
    elif kind == "blink":  # on all channels, the more the nearer the top of the list
        weights = np.linspace(1, 0.3, len(signal))[:, None]
        signal[:, start : start + n] += size_uv * weights * np.hanning(n)
    else:
        signal[:, start : start + n] += size_uv * rng.normal(size=(len(signal), n))
    return (replace(first, signal=signal), *others)


def bad_channel(
    kind: str, trials: slice, recordings: tuple[Recording, ...], layout: Layout
) -> tuple[Recording, ...]:
    """C3 goes bad at the cue of one trial, and comes back at the cue of another."""
    changed, n_before, rng = [], 0, np.random.default_rng(0)
    for recording in recordings:
        edges = [0, *recording.cues[1:], recording.signal.shape[1]]
        first, stop = np.clip([trials.start - n_before, trials.stop - n_before], 0, len(edges) - 1)
        signal = recording.signal.astype(float)
        part = signal[_c3(layout), edges[first] : edges[stop]]
        if kind in _NOISE:
            part += _NOISE[kind] * np.nanstd(signal[_c3(layout)]) * rng.normal(size=part.shape)
        else:
            part[:] = {"flat": 0, "railed": 187_500}[kind]
        changed.append(replace(recording, signal=signal))
        n_before += len(recording.cues)
    return tuple(changed)


def _c3(layout: Layout) -> int:
    return [name.strip(".").upper() for name in layout.ch_names].index("C3")


@dataclass(frozen=True, kw_only=True)
class Injected(Source):
    """A dataset whose training recordings are changed."""

    source: Source
    change: Any = field(default=None, repr=False)

    def layout(self, needed: tuple[str, ...]) -> Layout:
        return self.source.layout(needed)

    def load(self, subject: str) -> Recordings:
        loaded = _load(self.source, subject)
        if self.change is None:
            return loaded
        return replace(loaded, train=self.change(loaded.train, self.layout((subject,))))


_LOADED: dict[tuple[str, str], Recordings] = {}


def _load(source: Source, subject: str) -> Recordings:
    if (source.name, subject) not in _LOADED:
        _LOADED[source.name, subject] = source.load(subject)
    return _LOADED[source.name, subject]


def open_dataset(name: str, root: Path) -> Source:
    if name == "mi3":
        return frdw.dataset("mi3", root=str(root / "bnci2014-004"))
    runs = [str(root / "physionet" / f"*R{run}.edf") for run in ("04", "08", "12")]
    events = {"left": "T1", "right": "T2"}
    return frdw.dataset(
        "files", name=name, train=runs[:2], test=runs[2], subject_pattern=r"S(\d+)R", events=events
    )


class Experiment:
    """One model on one dataset. Faults in the test set go through its decoders."""

    def __init__(self, source: Source, model: str, folder: Path) -> None:
        self.source, self.model, self.folder = source, model, folder
        self.subjects = SUBJECTS[source.name] or source.subjects()
        self.layout = source.layout(self.subjects)
        self.trained = cache(self._train)

    def decisions(
        self, name: str, train: Change | None = None, test: Change | None = None, n_learnt: int = 0
    ) -> pd.DataFrame:
        """A row for each test trial: `trial`, `right`, `command`, and whether C3 was `named`."""
        path = self.folder / f"{self.source.name} {self.model} {name}.csv"
        if not path.exists():
            result = self.trained(None) if train is None else self._train(train)
            rows = [row for s in self.subjects for row in self._stream(result, s, test, n_learnt)]
            self.folder.mkdir(parents=True, exist_ok=True)
            pd.DataFrame(rows).to_csv(path, index=False)
        return pd.read_csv(path)

    def _train(self, change: Change | None) -> frdw.Result:
        data = Injected(name=self.source.name, source=self.source, change=change)
        with warnings.catch_warnings(action="ignore"):
            return frdw.evaluate(
                data, subjects=self.subjects, online__timed_trials=0, jobs=1, **MODELS[self.model]
            )

    def _stream(
        self, result: frdw.Result, subject: str, change: Change | None, n_learnt: int
    ) -> Iterator[dict[str, Any]]:
        recordings, decoder = _load(self.source, subject).test, result.decoders[subject].with_rule()
        recordings = change(recordings, self.layout) if change else recordings
        labels = [decoder.classes[label] for each in recordings for label in each.labels]
        rows = []
        with warnings.catch_warnings(record=True, action="always") as said:
            for trial, decision in enumerate(stream_through(decoder, recordings)):
                if trial < n_learnt:
                    decoder.learn(labels[trial])
                right, command = decision.label == labels[trial], decision.label is not None
                rows.append({"trial": trial, "right": right, "command": command})
        told = [*(str(warning.message) for warning in said), *result.notes]
        named = any("C3" in text for text in told)
        return ({"subject": subject, **row, "named": named} for row in rows)


def measure(experiment: Experiment) -> dict[str, str]:
    """A column of the table. Each cell is the worst of its cases, as a mean over the subjects."""
    clean = experiment.decisions("clean")
    cells = {"accuracy with no fault": f"{clean.right.mean():.3f}"}
    cases = [(kind, size) for kind in ("pop", "blink", "burst") for size in SIZES_UV]

    def worst(name: str, side: str, trials: tuple[int, ...], n_learnt: int = 0) -> str:
        control = experiment.decisions("calibrated", n_learnt=n_learnt) if n_learnt else clean
        changes = []
        is_slow = side == "train" and (experiment.model not in ("fast", "csp_svm"))
        for kind, size in [("pop", 100), ("burst", 5000)] if is_slow else cases:
            for trial in trials:
                change = {side: partial(artifact, kind, size, trial)}
                found = experiment.decisions(
                    f"{name} {kind} {size} {trial}", n_learnt=n_learnt, **change
                )
                others = (found.trial >= n_learnt) & ((found.trial != trial) | (side == "train"))
                changes.append(found.right[others].mean() - control.right[others].mean())
        return f"{min(changes):+.3f}"

    cells["one artifact in training"] = worst("training", "train", (0,))
    if experiment.model in ("fast", "accurate"):
        n_learnt = N_CALIBRATION[experiment.source.name]
        cells["one in calibration"] = worst("calibration", "test", (2,), n_learnt)
    cells["one in the test set"] = worst("test", "test", (0, 4))

    n_bad = int(clean.trial.max()) // 4 + 1
    returned = []
    for kind in ("flat", "railed", "noisy"):
        found = experiment.decisions(kind, test=partial(bad_channel, kind, slice(0, 10**6)))
        cell = f"no command in {1 - found.command.mean():.1%}"
        if found.command.mean() > 0.1:
            cell = f"{found.right.mean() - clean.right.mean():+.3f}"
        cells[f"C3 {kind}"] = cell + ("" if found.named.all() else ", not named")
        bad = slice(2, 2 + n_bad)
        found = experiment.decisions(f"{kind} returns", test=partial(bad_channel, kind, bad))
        later = found.trial.between(bad.stop + 5, bad.stop + 44)
        returned.append(found.right[later].mean() - clean.right[later].mean())
    cells["from 5 trials after C3 returns"] = f"{min(returned):+.3f}"
    at_start = partial(bad_channel, "less noisy", slice(0, 5))
    found, later = experiment.decisions("noisy start", test=at_start), clean.trial.between(10, 49)
    change = found.right[later].mean() - clean.right[later].mean()
    cells["the same, after weaker noise in trials 1-5"] = f"{change:+.3f}"
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("root", metavar="DATA", type=Path)
    parser.add_argument("--data", nargs="+", choices=SUBJECTS, default=list(SUBJECTS))
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--out", type=Path, default=Path("multirun/faults"))
    args = parser.parse_args()
    for name in args.data:
        source = open_dataset(name, args.root)
        columns = {model: measure(Experiment(source, model, args.out)) for model in args.models}
        table = pd.DataFrame(columns, index=max(columns.values(), key=len)).fillna("")
        print(f"| {name} | {' | '.join(table.columns)} |\n|{'---|' * (len(table.columns) + 1)}")
        for fault, row in table.iterrows():
            print(f"| {fault} | {' | '.join(row)} |")
        print(flush=True)


if __name__ == "__main__":
    main()
