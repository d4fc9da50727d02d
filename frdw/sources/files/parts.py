"""A file's trials, and the part of a file that belongs to training or to the test."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from frdw.conventions.markers import normalise_marker
from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.dsp.timing import to_samples
from frdw.errors import FrdwError
from frdw.sources.base import Recording
from frdw.sources.files.contents import Marker
from frdw.sources.files.events.classes import Classes
from frdw.sources.files.survey import Survey

NO_END = 2**62
# A marker that lasts less, and fills little of the time to the next cue, is a pulse.
_IMAGERY_S = 1.5
USUAL_TMAX_S = 4.0
# Markers that end the task, among them GDF's 800. The end of a cue or a beep does not.
_ENDING = re.compile(
    r"(?<![a-z])(end(s|ed)?|stop|finish(ed)?|done|rest|relax|pause|break)(?![a-z])|^800$"
)
_NOT_THE_TASK = re.compile(r"cue|arrow|beep|fix|cross|baseline|instruction|prep|ready")
_SHORTEST_TASK_S = 0.5


@dataclass(frozen=True)
class Part:
    """The samples of a file from `start` to `stop`. All positions count from the file's start."""

    survey: Survey
    start: int
    stop: int
    cues: IntArray
    labels: IntArray
    ends: IntArray  # where each trial's imagery ends, or NO_END
    whole: BoolArray  # the trials that will not be dropped, as far as can be told yet

    def room(self) -> IntArray:
        """The samples that each trial has after its cue, until its end or the next cue."""
        return room_after(self.cues, self.ends, self.survey.n_times)

    def cut(self, trial: int, lead_samples: int) -> tuple["Part", "Part"]:
        """Part ways `lead_samples` before a trial's cue, or where its epoch starts."""
        epoching = self.survey.file.epoching
        at = int(self.cues[trial]) + (epoching.start if epoching else -lead_samples)
        at = min(max(at, self.start), self.stop)
        return self.only(slice(trial), self.start, at), self.only(slice(trial, None), at, self.stop)

    def only(self, trials: slice, start: int, stop: int) -> "Part":
        arrays = {name: getattr(self, name)[trials] for name in ("cues", "labels", "ends", "whole")}
        return replace(self, start=start, stop=stop, **arrays)

    def recordings(self, signal: FloatArray) -> list[Recording]:
        """This part of the file's signal (n_channels, n_times)."""
        name = str(self.survey.file.path)
        if epoching := self.survey.file.epoching:
            return [
                Recording(
                    signal[:, cue + epoching.start :][:, : epoching.n_times],
                    np.array([-epoching.start]),
                    np.array([label]),
                    name=name,
                )
                for cue, label in zip(self.cues, self.labels, strict=True)
            ]
        ends = self.ends - self.start if (self.ends < NO_END).any() else None
        own = signal[:, self.start : self.stop]
        return [Recording(own, self.cues - self.start, self.labels, ends, name)]


def find_trials(
    survey: Survey, classes: Classes, tmin: float | None, tmax: float | None
) -> tuple[Part, list[str]]:
    """The whole of a file as a part, with notes on its trials."""
    file = survey.file
    notes: list[str] = []
    cues, labels, lengths = find_cues(file.markers, classes, file.sfreq, str(file.path))
    first = to_samples(tmin or 0, file.sfreq)
    if file.epoching:
        ends: IntArray = cues + file.epoching.start + file.epoching.n_times
        first = file.epoching.start if tmin is None else first
        room: IntArray = ends - cues
    else:
        hints = notes if tmax is None else []
        ends = task_ends(file.markers, classes, cues, lengths, file.sfreq, hints)
        if goes_past_ends(cues, ends, tmax, file.sfreq, notes):
            ends = np.full(len(cues), NO_END)
        if len(cues) == 1:  # a file for each trial
            ends = np.minimum(ends, survey.n_times)
        notes += paired_cues(cues, labels, file.sfreq)
        room = room_after(cues, ends, survey.n_times)
    length = needed_room(room, tmax, file.sfreq)
    whole = (length <= room) & survey.is_whole(cues + first, cues + length)
    return Part(survey, 0, survey.n_times, cues, labels, ends, whole), notes


def labels_by_text(markers: Sequence[Marker], classes: Classes) -> dict[str, int | None]:
    """The class that each marker cues, if any."""
    label_of = {key: label for label, keys in enumerate(classes.values()) for key in keys}
    return {text: label_of.get(normalise_marker(text)) for text in {m.text for m in markers}}


def find_cues(
    markers: Sequence[Marker], classes: Classes, sfreq: float, owner: str
) -> tuple[IntArray, IntArray, IntArray]:
    """Each trial's cue and label, and the samples that its marker lasts."""
    by_text = labels_by_text(markers, classes)
    found: list[tuple[int, int, int]] = []
    for marker in markers:
        label = by_text[marker.text]
        if label is None:
            continue
        # A cue is often saved twice, as an annotation and as a trigger.
        if not found or marker.sample - found[-1][0] > 0.05 * sfreq:
            found.append((marker.sample, label, marker.n_samples))
        elif label != found[-1][1]:
            names = list(classes)
            raise FrdwError(
                f'{owner} marks both "{names[found[-1][1]]}" and "{names[label]}" at '
                f"{marker.sample / sfreq:.2f} s. Give dataset.events only the cues of classes."
            )
        elif marker.n_samples > found[-1][2]:
            found[-1] = (found[-1][0], label, marker.n_samples)
    cues, labels, lengths = np.array(found, np.int64).reshape(-1, 3).T
    return cues, labels, lengths


def task_ends(
    markers: Sequence[Marker],
    classes: Classes,
    cues: IntArray,
    lengths: IntArray,
    sfreq: float,
    hints: list[str],
) -> IntArray:
    """Where the markers end each trial's task, or NO_END. `hints` gains advice on `tmax`."""
    spacing = np.median(np.diff(cues)) if len(cues) > 1 else np.inf
    if len(cues) and np.median(lengths) < min(_IMAGERY_S * sfreq, spacing / 2):
        by_text = labels_by_text(markers, classes)
        others = [marker for marker in markers if by_text[marker.text] is None]
        lengths = _until_ended(others, cues, sfreq, hints)
    return np.where(lengths > 1, cues + lengths, NO_END)


def goes_past_ends(
    cues: IntArray, ends: IntArray, tmax: float | None, sfreq: float, notes: list[str]
) -> bool:
    """Whether the user's `tmax` overrules the markers' ends. `notes` then says so."""
    if tmax is None or (ends == NO_END).all():
        return False
    usual = np.median(np.where(ends < NO_END, ends - cues, 0))
    if to_samples(tmax, sfreq) <= usual + 1:
        return False
    notes.append(
        f"Its markers give the task {usual / sfreq:.3g} s, and dataset.tmax goes past that."
    )
    return True


def room_after(cues: IntArray, ends: IntArray | None, n_times: int) -> IntArray:
    """The samples after each cue until its end or the next cue; for a lone one, in the signal."""
    stops = np.r_[cues[1:], n_times if len(cues) == 1 else NO_END][: len(cues)]
    return (stops if ends is None else np.minimum(ends, stops)) - cues


def needed_room(room: IntArray, tmax: float | None, sfreq: float) -> IntArray:
    """The samples after each cue that its trial will take, as far as can be told yet."""
    if tmax is not None:
        return np.full(len(room), to_samples(tmax, sfreq))
    length = np.minimum(room, round(USUAL_TMAX_S * sfreq))
    # The last trial needs no more room than the others.
    return np.minimum(length, int(np.median(room))) if len(room) > 1 else length


def _until_ended(others: list[Marker], cues: IntArray, sfreq: float, notes: list[str]) -> IntArray:
    """The samples from each cue to a marker that ends its task; 0 where none does."""

    def delays(samples: list[int]) -> IntArray:
        at = np.array([*samples, NO_END])
        following = at[np.searchsorted(at, cues + round(_SHORTEST_TASK_S * sfreq))]
        return np.where(following < np.r_[cues[1:], NO_END], following - cues, 0)

    by_text: dict[str, list[int]] = {}
    for marker in others:
        by_text.setdefault(marker.text, []).append(marker.sample)
    words = {text: re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold() for text in by_text}
    endings = [t for t, w in words.items() if _ENDING.search(w) and not _NOT_THE_TASK.search(w)]
    lengths = delays(sorted(at for text in endings for at in by_text[text]))
    if np.mean(lengths > 0) > 0.5:
        return lengths
    for text, samples in by_text.items():
        if len(samples) < len(cues) or len(cues) < 4:
            continue
        early, late = np.percentile(delays(sorted(samples)), [10, 90]) / sfreq
        if _IMAGERY_S <= early <= late < min(early + 0.2, USUAL_TMAX_S - 0.1):
            notes.append(
                f'The marker "{text}" comes {early:.2g} s after each cue. If it ends the task, '
                "set dataset.tmax to that."
            )
            break
    return np.zeros(len(cues), np.int64)


def paired_cues(cues: IntArray, labels: IntArray, sfreq: float) -> list[str]:
    """A note, if each trial seems to be cued twice."""
    if len(cues) < 8 or len(cues) % 2 or (labels[::2] != labels[1::2]).any():
        return []
    steps = np.diff(cues)
    if 1.5 * steps[::2].max() >= steps[1::2].min():
        return []
    return [
        f"Its cues come in pairs of one class, {steps[0] / sfreq:.3g} s apart, and each counts as "
        "a trial. If the first only announces the second, a dataset.tmax above that drops it."
    ]


def available_s(parts: list[Part]) -> tuple[float, float]:
    """The span after the cue that nearly all of these trials have to themselves."""
    epochings = [part.survey.file.epoching for part in parts]
    spans = [(each.start, each.start + each.n_times) for each in epochings if each]
    rooms = [part.room() for part in parts if not part.survey.file.epoching]
    return shared_span_s(spans, rooms, parts[0].survey.file.sfreq)


def shared_span_s(
    spans: list[tuple[int, int]], rooms: list[IntArray], sfreq: float
) -> tuple[float, float]:
    """What epochs of these `spans`, in samples from the cue, share with trials of these `rooms`."""
    earliest = max([0] + [start for start, _ in spans])
    limits: list[float] = [stop for _, stop in spans]
    room = np.concatenate([np.empty(0, np.int64), *rooms])
    if len(room):
        # A few short trials should not shorten all; those a little short are kept, and so are
        # those of the test, which may be a little shorter still.
        usual = np.percentile(room, 10, method="lower")
        shortest = min(room[room >= 0.9 * usual].min(), 600 * sfreq)
        jittered = len(np.unique(room[room <= 1.02 * shortest])) > 1
        limits.append(np.floor(shortest / sfreq * 10) / 10 * sfreq if jittered else shortest)
    return earliest / sfreq, float(min(limits) / sfreq)
