"""PhysioNet's four imagined movements, for the subjects that have all six runs."""

from pathlib import Path
from typing import Any

import mne

import frdw

_FISTS = {"T1": "left", "T2": "right"}
_BOTH = {"T1": "fists", "T2": "feet"}
_MEANINGS = {4: _FISTS, 6: _BOTH, 8: _FISTS, 10: _BOTH, 12: _FISTS, 14: _BOTH}


def four_classes(root: str) -> Any:
    """Runs 4 to 10 train, and runs 12 and 14 test."""

    def read(subject: str, run: int) -> mne.io.BaseRaw:
        raw = mne.io.read_raw_edf(Path(root) / f"{subject}R{run:02}.edf", verbose="error")
        raw.annotations.rename(_MEANINGS[run])
        return raw

    subjects = sorted(path.name[:4] for path in Path(root).glob("S*R14.edf"))
    train, test = (
        {subject: [read(subject, run) for run in runs] for subject in subjects}
        for runs in ((4, 6, 8, 10), (12, 14))
    )
    return frdw.from_mne(train, test=test, events=[*_FISTS.values(), *_BOTH.values()])
