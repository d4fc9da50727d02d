"""A synthetic person who rests between cued trials."""

from dataclasses import dataclass

import numpy as np

from frdw.sources.base import Layout, Recording, Recordings, Source

SFREQ, CH_NAMES = 100.0, ("C3", "C4", "Cz", "FC3")
QUICK = {"folds": 2, "model": {"bands": [[8, 13], [13, 25]]}, "window": 150}


def recording(seed, n_trials=12, n_classes=2, depth=0.6):
    """Each class weakens the noise of its own channel for 4 s."""
    rng = np.random.default_rng(seed)
    cues = np.cumsum(rng.integers(900, 1100, n_trials)) - 400
    labels = np.arange(n_trials) % n_classes
    signal = rng.normal(0, 10, (4, cues[-1] + 700))
    for cue, label in zip(cues, labels, strict=True):
        signal[label, cue : cue + 400] *= 1 - depth
    return Recording(signal, cues, labels)


@dataclass(frozen=True, kw_only=True)
class People(Source):
    name: str = "people"
    classes: tuple[str, ...] = ("left", "right")
    depth: float = 0.6
    n_subjects: int = 1
    scramble_test_cues: bool = False

    def layout(self, needed):
        subjects = tuple(str(n + 1) for n in range(self.n_subjects))
        return Layout(subjects, self.classes, CH_NAMES, SFREQ, (0.0, 4.0))

    def load(self, subject):
        seeds = [[int(subject), run] for run in range(3)]
        train, *test = (recording(seed, 12, len(self.classes), self.depth) for seed in seeds)
        if self.scramble_test_cues:
            test = [Recording(each.signal, each.cues - 450, each.labels[::-1]) for each in test]
        return Recordings((train,), tuple(test))
