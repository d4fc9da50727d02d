"""Rebuild `pretrained:hands` from PhysioNet's EDF files. Run from the root of the clone:

python -m experiments.pretrained FOLDER
python -m experiments.pretrained FOLDER OUT    # one of seven channels instead, written to OUT

Every setting here was chosen on PhysioNet's runs 4 and 8 and on MI3's sessions 1-3. No sample of
MI3 is trained on. docs/transfer.md is the model card.
"""

import shutil
import sys
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import mne
import numpy as np

from frdw.data.datamodules import AllSubjects
from frdw.decoder.classifier import Classifier, Part
from frdw.decoder.pretrained import FOLDER
from frdw.decoder.streaming import Decoder
from frdw.method.calibration import NEW_USER, Prior
from frdw.method.stopping import StoppingRule
from frdw.models.filterbank import fit_filterbank
from frdw.models.task import Task
from frdw.sources.base import Layout, Recording, Recordings, Source

PEOPLE = tuple(f"S{number:03}" for number in (1, 2, 3, 4, 11, 12, 13, 14, 15, 16, 17, 18))
CLASSES = ("left_hand", "right_hand")
BANDS = [[8, 11], [10, 13], [12, 15], [14, 19], [18, 24], [23, 29]]
ORDER = 2  # the first order lets much more of the eyes' slow waves through
SFREQ = 100
TRIAL_S = 0.5, 4.0
MIN_SAMPLES, STEP_SAMPLES, TAU = 150, 10, 0.7
TOLERANCE = 10.0  # of the channel check: another montage balances its channels otherwise

_OTHER_SIDE = str.maketrans("135246", "246135")
_AROUND = {
    "C3": ("FC3", "CP3", "C5", "C1"),
    "Cz": ("FCz", "CPz", "C1", "C2"),
    "C4": ("FC4", "CP4", "C2", "C6"),
}


@dataclass(frozen=True)
class Design:
    """What differs between the shipped decoder and a larger one."""

    channels: tuple[str, ...]
    references: tuple[str, ...]  # each person is trained on under all of these
    c: float  # the inverse penalty
    prior: Prior  # how far labelled trials may move it
    dispensable: tuple[str, ...] = ()  # may be flat, as the amplifier's reference is


HANDS = Design(
    ("C3", "Cz", "C4"),
    ("recorded", "average", "bipolar", "laplacian"),
    c=0.005,
    prior=Prior(correction_sd=0.4, gain_sd=0.2),
    dispensable=("Cz",),
)
SEVEN_CHANNELS = Design(
    ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4"), ("recorded",), c=0.01, prior=NEW_USER
)


@dataclass(frozen=True, kw_only=True)
class PhysioNet(Source):
    """The imagined left and right fist. A subject is named `PERSON/REFERENCE[/mirrored]`."""

    name: str = "physionet"
    root: str
    names: tuple[str, ...]
    channels: tuple[str, ...]
    train_runs: tuple[int, ...] = (4, 8)
    test_runs: tuple[int, ...] = (12,)

    def markers(self) -> dict[str, list[str]]:
        # Graz's and OpenViBE's. PhysioNet's T1 and T2 mean other movements in other runs.
        return {"left_hand": ["769", "OVTK_GDF_Left"], "right_hand": ["770", "OVTK_GDF_Right"]}

    def layout(self, needed: tuple[str, ...]) -> Layout:
        return Layout(self.names, CLASSES, self.channels, 160.0, (0.0, 4.1))

    def load(self, subject: str) -> Recordings:
        sides = self.train_runs, self.test_runs
        return Recordings(*(tuple(self._run(subject, run) for run in runs) for runs in sides))

    def _run(self, subject: str, run: int) -> Recording:
        person, reference, *mirrored = subject.split("/")
        signals, cues, labels = read_run(self.root, person, run)
        names = [name.translate(_OTHER_SIDE) if mirrored else name for name in self.channels]
        signal = np.array([referenced(signals, name, reference) for name in names])
        return Recording(signal, cues, 1 - labels if mirrored else labels)


@cache
def read_run(
    root: str, person: str, run: int
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """Each channel in microvolts, the cues' samples, and their labels."""
    raw = mne.io.read_raw_edf(Path(root) / f"{person}R{run:02}.edf", verbose="error")
    mne.datasets.eegbci.standardize(raw)
    events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2}, verbose="error")
    signals = raw.get_data(units="uV").astype(np.float32)
    named = dict(zip(raw.ch_names, signals, strict=True)) | {"average": signals.mean(axis=0)}
    return named, events[:, 0], events[:, 2] - 1


def referenced(signals: dict[str, np.ndarray], name: str, reference: str) -> np.ndarray:
    """One channel as an amplifier with this reference, or any channel as its reference, has it."""
    if reference == "recorded":
        return signals[name]
    if reference == "bipolar":
        return signals[_AROUND[name][0]] - signals[_AROUND[name][1]]
    if reference == "laplacian":
        return signals[name] - np.mean([signals[near] for near in _AROUND[name]], axis=0)
    return signals[name] - signals[reference]


def training_data(root: str, design: Design, runs: tuple[int, ...] = (4, 8, 12)) -> AllSubjects:
    """Every person under each reference, as recorded and with left and right mirrored."""
    names = tuple(
        f"{person}/{reference}{side}"
        for person in PEOPLE
        for reference in design.references
        for side in ("", "/mirrored")
    )
    span = {"tmin": TRIAL_S[0], "tmax": TRIAL_S[1]}
    source = PhysioNet(
        root=root, names=names, channels=design.channels, train_runs=runs, test_runs=(), **span
    )
    return AllSubjects(
        source,
        names[0],
        aug="prefix",
        filter={"name": "causal", "bands": BANDS, "order": ORDER},
        preprocess={"sfreq": SFREQ},
        window="trial",
        min_samples=MIN_SAMPLES,
        step=STEP_SAMPLES,
        fill="none",
        alignment="running",
        retrain=True,
    )


def train(data: AllSubjects, design: Design) -> Decoder:
    predictor = fit_filterbank(
        data.train_dataloader(),
        replace(Task.of(data), lengths=data.settings.classified_lengths),
        n_components=len(design.channels),  # no CSP
        shrinkage=0.05,
        c=design.c,
        half_life=None,
        onset_s=1.0,
    )
    predictor = replace(
        predictor,
        spreads=predictor.spreads * (design.prior.correction_sd / NEW_USER.correction_sd),
        gain_sd=np.array(design.prior.gain_sd),
    )
    rule = StoppingRule(MIN_SAMPLES, TAU)
    classifier = Classifier((Part(predictor, tuple(data.bands)),), rule, None, data.rms_range)
    pipeline = data.pipeline()
    dispensable = np.array([design.channels.index(name) for name in design.dispensable], int)
    pipeline.check = replace(pipeline.check, tolerance=TOLERANCE, dispensable=dispensable)
    return Decoder(pipeline, classifier).for_stream(design.channels, SFREQ)


def without_each_person(data: AllSubjects, design: Design) -> Iterator[tuple[str, Decoder]]:
    """For each person, the decoder that the other eleven give."""
    for person in PEOPLE:
        prepared = copy(data.prepared)  # it shares the filtered trials
        prepared.subjects = tuple(s for s in prepared.subjects if not s.startswith(person))
        others = AllSubjects(prepared, person, aug=data.aug, **vars(data.options))
        yield person, train(others.with_settings(data.settings), design)


if __name__ == "__main__":
    if len(sys.argv) == 2:
        hands = train(training_data(sys.argv[1], HANDS), HANDS)
        shutil.rmtree(FOLDER / "hands", ignore_errors=True)
        hands.save(FOLDER / "hands")
    elif len(sys.argv) == 3:
        train(training_data(sys.argv[1], SEVEN_CHANNELS), SEVEN_CHANNELS).save(sys.argv[2])
    else:
        sys.exit(__doc__)
