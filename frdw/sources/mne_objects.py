"""MNE's Raw and Epochs as a source. MNE is slow to import, so the functions do that."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from frdw.conventions.channels import channel_key, is_eeg_name, match_channels
from frdw.conventions.markers import normalise_marker, tidy_marker
from frdw.conventions.units import CSD_NOTE, CSD_TO_VOLTS, choose_unit
from frdw.dsp.arrays import FloatArray
from frdw.dsp.timing import to_samples
from frdw.errors import FrdwError
from frdw.sources.base import Layout, Recording
from frdw.sources.files import parts
from frdw.sources.files.contents import Marker, Parsed, UnreadableError
from frdw.sources.files.events.classes import Classes, list_markers, parse_events, suggest_events
from frdw.sources.in_memory import (
    UNIT_TRIALS,
    InMemory,
    check_rate_and_unit,
    epoch_recording,
    held_out_share,
    in_microvolts,
)

Events = Sequence[Any] | Mapping[Any, Any]
# Amplifiers filter below this. A higher edge is the work of `raw.filter`.
_HIGH_PASS_HZ = 1.0


@dataclass(frozen=True)
class _Given:
    where: str  # as the caller would write it, such as data['anna'][1]
    subject: str
    is_test: bool
    data: Any  # a Raw or loaded Epochs
    # (n_epochs, n_channels, n_times), in MNE's units. A Raw counts as one epoch here.
    values: FloatArray
    markers: list[Marker]  # of Epochs, one for each, with no text if it has no label
    start: int | None  # the samples from an epoch's cue to its first sample; None for a Raw
    notes: list[str]

    @property
    def sfreq(self) -> float:
        return float(self.data.info["sfreq"])

    @property
    def named_markers(self) -> list[Marker]:
        return [marker for marker in self.markers if marker.text]


def from_mne(
    data: Any,
    *,
    test: Any = None,
    events: Events | None = None,
    markers_from: str | None = None,
    unit: str | None = None,
    name: str = "mne",
) -> InMemory:
    """A dataset from MNE's objects, which are copied and never changed.

    It takes the EEG channels that `data` does not mark as bad, and those of current source density,
    in mV/m². Spans annotated as bad count as lost samples.

    Parameters
    ----------
    data : Raw or Epochs, a list of them in recorded order, or a dict of either by subject
        Unfiltered EEG, all with one rate and the same EEG channels. Time 0 of Epochs is the cue.
    test : like `data`, or a float, optional
        Later recordings; or a share of each subject's trials, the last in time (unset, 0.2).
    events : list of markers, or dict from a class to one marker or several, optional
        A marker of a Raw is an annotation or a stim channel's code; of Epochs, a name or a code
        of `event_id`. Unset, all events of Epochs, or a Raw's markers if they leave no doubt.
    markers_from : str, optional
        The stim channel of a Raw that has several, or a column of the metadata of Epochs.
    unit : "V", "mV", "uV" or "nV", optional
        Unset, volts, unless the amplitude rules that out: then it is guessed, with a note.
    name : str
        The `dataset` column of the results.

    Examples
    --------
    >>> import mne
    >>> volts = np.random.default_rng(0).normal(scale=1e-5, size=(3, 30_000))
    >>> raw = mne.io.RawArray(volts, mne.create_info(["C3", "Cz", "C4"], 250, "eeg"), verbose=False)
    >>> raw = raw.set_annotations(mne.Annotations(np.arange(20) * 6, 4, ["T1", "T2"] * 10))
    >>> layout = from_mne(raw, events={"left": "T1", "right": "T2"}).layout(())
    >>> layout.classes, layout.available_s
    (('left', 'right'), (0.0, 4.0))
    """
    share, classes = held_out_share(test), None if events is None else _parse(events)
    given = list(_each("data", data, classes, markers_from))
    training = list(given)
    if share is None:
        given += _each("test", test, classes, markers_from)
    sfreq = given[0].sfreq
    check_rate_and_unit(sfreq, unit)
    notes: list[str] = []
    ch_names = _channels(given, markers_from, notes)
    classes = classes or _unambiguous_classes(training, notes)
    for subject in dict.fromkeys(one.subject for one in given):
        for is_test in (False, True) if share is None else (False,):
            own = [one for one in given if (one.subject, one.is_test) == (subject, is_test)]
            _check_side(own, subject, is_test, classes)

    recordings: dict[str, tuple[Recording, ...]] = {}
    tested: set[Recording] = set()
    spans, rooms, hints, chosen = [], [], [], None
    for one in given:
        values = _picked(one, ch_names)
        first = values[0] if one.start is None else np.hstack(list(values[:UNIT_TRIALS]))
        choice = choose_unit(first, sfreq, declared="V", forced=chosen or unit)
        chosen = choice.unit
        if choice.note:
            one.notes.append(f"{choice.note} unit= sets it.")
        signals = in_microvolts(values, choice.to_microvolts, one.where)
        own_hints: list[str] = []
        found = _recordings(one, signals, classes, own_hints)
        if not found:
            notes.append(f"{one.where}: No trials, so left out.")
            continue
        notes += [f"{one.where}: {note}" for note in one.notes]
        hints += [f"Subject {one.subject}: {hint}" for hint in own_hints]
        recordings[one.subject] = (*recordings.get(one.subject, ()), *found)
        tested.update(found if one.is_test else ())
        # Epochs of the test have a say, because none would be left if they were the shorter ones.
        if one.start is not None:
            spans.append((one.start, one.start + signals.shape[2]))
        elif not one.is_test:
            rooms.append(parts.room_after(found[0].cues, found[0].ends, signals.shape[2]))
    available_s = parts.shared_span_s(spans, rooms, sfreq)
    return InMemory(
        name=name,
        unit=str(chosen),
        test_share=share,
        shared=Layout(tuple(recordings), tuple(classes), ch_names, sfreq, available_s, (*notes,)),
        recordings=recordings,
        tested=frozenset(tested),
        live_markers=classes if markers_from else _live_markers(training, classes),
        hints=tuple(hints),
    )


def _picked(one: _Given, ch_names: tuple[str, ...]) -> FloatArray:
    """A copy of these channels, in volts or what stands for them."""
    picks = match_channels(ch_names, one.data.ch_names, one.where)
    values = one.values[:, picks]
    is_csd = np.array(one.data.get_channel_types())[picks] == "csd"
    if is_csd.any():
        values[:, is_csd] *= CSD_TO_VOLTS
        one.notes.append(CSD_NOTE)
    return values


def _recordings(
    one: _Given, signals: FloatArray, classes: Classes, hints: list[str]
) -> list[Recording]:
    """One for each epoch of a class, or one for a Raw that has any trial."""
    if one.start is not None:
        by_text = parts.labels_by_text(one.markers, classes)
        labels = [by_text[marker.text] for marker in one.markers]
        return [
            epoch_recording(signal, label, one.start, one.where)
            for signal, label in zip(signals, labels, strict=True)
            if label is not None
        ]
    cues, cued, lengths = parts.find_cues(one.markers, classes, one.sfreq, one.where)
    if not len(cues):
        return []
    ends = parts.task_ends(one.markers, classes, cues, lengths, one.sfreq, hints)
    one.notes.extend(parts.paired_cues(cues, cued, one.sfreq))
    has_ends = (ends < parts.NO_END).any()
    return [Recording(signals[0], cues, cued, ends if has_ends else None, one.where)]


def _parse(events: Any) -> Classes:
    if isinstance(events, np.ndarray) and events.ndim == 1:
        events = events.tolist()
    if not isinstance(events, list | tuple | Mapping) or not events:
        raise FrdwError(
            "events= must name the classes, as in events=['T1', 'T2'] or "
            "events={'left': 'T1', 'right': 'T2'}. For MNE's array of events, make Epochs of it."
        )
    try:
        return parse_events(events)
    except FrdwError as error:
        raise FrdwError(str(error).replace("dataset.events", "events")) from None


def _each(key: str, data: Any, classes: Classes | None, chosen: str | None) -> Iterator[_Given]:
    import mne

    by_subject = data if isinstance(data, Mapping) and data else {"1": data}
    if len(set(map(str, by_subject))) < len(by_subject):
        raise FrdwError(f"{key} names a subject twice: {list(by_subject)}.")
    for subject, own in by_subject.items():
        listed = isinstance(own, list | tuple) and len(own) > 0
        for index, one in enumerate(own if listed else [own]):
            where = key + f"[{subject!r}]" * (by_subject is data) + f"[{index}]" * listed
            if not isinstance(one, mne.io.BaseRaw | mne.BaseEpochs):
                raise FrdwError(
                    f"{where} is a {type(one).__name__}, not MNE's Raw or Epochs. Give one, a list "
                    "of them or a dict by subject. For arrays, use from_arrays."
                )
            notes: list[str] = []
            try:
                with mne.use_log_level("error"):
                    if isinstance(one, mne.BaseEpochs):
                        # Loading drops rejected epochs, which the caller's object should keep.
                        one = one if one.preload else one.copy().load_data()
                        markers = _epoch_markers(one, classes, chosen, notes)
                        values = one.get_data(copy=False)
                        start = to_samples(one.tmin, one.info["sfreq"])
                    else:
                        signal, markers = _raw(one, where, chosen, notes)
                        values, start = signal[None], None
            except UnreadableError as error:
                raise FrdwError(f"{where} {error}") from None
            except MemoryError:
                raise FrdwError(f"{where} does not fit in memory. Pick fewer channels.") from None
            if one.info["highpass"] >= _HIGH_PASS_HZ:
                notes.append(
                    f"Already filtered, from {one.info['highpass']:g} Hz. MNE's default filter "
                    "uses future samples, which a live decoder lacks: give unfiltered EEG."
                )
            yield _Given(where, str(subject), key == "test", one, values, markers, start, notes)


def _raw(
    raw: Any, where: str, chosen: str | None, notes: list[str]
) -> tuple[FloatArray, list[Marker]]:
    """The signal, with NaN in its bad spans, and the markers in order of time."""
    from frdw.sources.files.readers import mne_markers

    parsed = Parsed(raw.get_data(), float(raw.info["sfreq"]), list(raw.ch_names), [], notes=notes)
    parsed.markers = mne_markers.annotation_markers(raw.annotations, raw.first_time, parsed.sfreq)
    # The suffix tells whether the stim channel is BioSemi's, with status bits.
    stim = mne_markers.stim_markers(
        Path(where + Path(raw.filenames[0] or "").suffix), raw, parsed, chosen
    )
    mne_markers.blank_bad_spans(parsed)
    markers = stim if chosen else stim + [marker for marker in parsed.markers if marker.text]
    return parsed.values, sorted(markers, key=lambda marker: marker.sample)


def _epoch_markers(
    epochs: Any, classes: Classes | None, column: str | None, notes: list[str]
) -> list[Marker]:
    if not len(epochs):
        raise UnreadableError("has no epochs. Its drop_log tells why.")
    names = {code: name for name, code in epochs.event_id.items()}
    wanted = {key for keys in (classes or {}).values() for key in keys}
    if wanted and wanted.isdisjoint(map(normalise_marker, names.values())):
        names = {code: code if str(code) in wanted else name for code, name in names.items()}
    labels = [names.get(code, code) for code in epochs.events[:, 2]]
    if column:
        if epochs.metadata is None or column not in epochs.metadata:
            raise UnreadableError(f'has no column "{column}" in its metadata.')
        labels = list(epochs.metadata[column].astype(object).fillna(""))
    # Epochs made from an array number their events 0, 1, 2, which says nothing of time.
    steps = np.diff(epochs.events[:, 0])
    if (steps != 1).any() and (steps / _events_sfreq(epochs) < epochs.tmax - epochs.tmin).any():
        notes.append(
            "Its epochs overlap or are out of order, so held-out ones may not be independent."
        )
    return [Marker(n * len(epochs.times), tidy_marker(label)) for n, label in enumerate(labels)]


def _events_sfreq(epochs: Any) -> float:
    """`events` counts samples at the rate of the Raw, even after resampling."""
    return float(np.squeeze(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"])))


def _channels(given: list[_Given], markers_from: str | None, notes: list[str]) -> tuple[str, ...]:
    """The EEG channels that are good in all training data. The test has no say."""

    from frdw.sources.files.readers.mne_markers import STIM_NAME

    def eeg(one: _Given) -> dict[str, str]:
        kinds = zip(one.data.ch_names, one.data.get_channel_types(), strict=True)
        names = [name for name, kind in kinds if kind in ("eeg", "csd") and is_eeg_name(name)]
        if one.start is None and markers_from:
            names = [name for name in names if channel_key(name) != channel_key(markers_from)]
        elif one.start is None:
            names = [name for name in names if not STIM_NAME.fullmatch(name)]
        return {channel_key(name): name for name in names}

    first, names = given[0], eeg(given[0])
    for one in given:
        if not math.isclose(one.sfreq, first.sfreq, rel_tol=1e-3):
            raise FrdwError(
                f"{one.where} is at {one.sfreq:g} Hz, but {first.where} is at "
                f"{first.sfreq:g} Hz. Give recordings of one rate."
            )
        if ("csd" in one.data) != ("csd" in first.data):
            raise FrdwError(
                f"Only one of {first.where} and {one.where} is current source density. "
                "Apply compute_current_source_density to all, or to none."
            )
        own = eeg(one)
        if odd := [name for key, name in (own | names).items() if (key in own) != (key in names)]:
            raise FrdwError(
                f"{one.where} and {first.where} differ in the EEG channels {', '.join(odd)}. "
                "Pick the same ones in all, as mne.equalize_channels does."
            )
    marked = {channel_key(n) for one in given if not one.is_test for n in one.data.info["bads"]}
    if bad := [name for key, name in names.items() if key in marked]:
        notes.append(f"Dropped the channels marked as bad: {', '.join(bad)}.")
    good = {key: name for key, name in names.items() if key not in marked}
    if not good:
        raise FrdwError(
            f"{first.where} has no good EEG channel among {', '.join(first.data.ch_names)}. "
            "Check info['bads'], and the types, which set_channel_types sets."
        )
    for one in given:
        if kept := [name for name in one.data.info["bads"] if channel_key(name) in good]:
            one.notes.append(f"Bad in the test only, so kept: {', '.join(kept)}.")
    return tuple(good.values())


def _its_markers(given: list[_Given]) -> str:
    markers = [one.named_markers for one in given]
    events = suggest_events(markers, epoched=all(one.start is not None for one in given)).events
    advice = f"Name the classes, as in events={events!r}" if events else "Two classes need one each"
    return f"Its markers: {list_markers(markers)}. {advice}."


def _unambiguous_classes(given: list[_Given], notes: list[str]) -> Classes:
    epoched = all(one.start is not None for one in given)
    suggestion = suggest_events([one.named_markers for one in given], epoched=epoched)
    if not suggestion.certain:
        raise FrdwError(f"data does not show what its classes are. {_its_markers(given)}")
    if not epoched:
        notes.append(f"Took the classes from the markers: events={suggestion.events!r}.")
    return parse_events(suggestion.events)


def _check_side(own: list[_Given], subject: str, is_test: bool, classes: Classes) -> None:
    key = "test" if is_test else "data"
    if not own:
        raise FrdwError(
            f"{key} has no recording of subject {subject}. Give both the same subjects."
        )
    present = {normalise_marker(marker.text) for one in own for marker in one.named_markers}
    absent = [f'"{keys[0]}"' for keys in classes.values() if present.isdisjoint(keys)]
    if len(absent) == len(classes) or (absent and not is_test):
        raise FrdwError(
            f"{key} has no marker {' or '.join(absent)} for subject {subject}. {_its_markers(own)}"
        )


def _live_markers(given: list[_Given], classes: Classes) -> Classes:
    """Each class's markers, with those that its Epochs were cut at: a stream still sends these."""
    class_of = {key: name for name, keys in classes.items() for key in keys}
    cued: dict[str, set[str | None]] = {}
    for one in (one for one in given if one.start is not None):
        for marker, origins in zip(one.markers, _origins(one.data), strict=False):
            for origin in map(normalise_marker, origins):
                cued.setdefault(origin, set()).add(class_of.get(normalise_marker(marker.text)))
    return {
        name: keys + [key for key, own in cued.items() if own == {name} and key not in class_of]
        for name, keys in classes.items()
    }


def _origins(epochs: Any) -> list[list[str]]:
    """For each epoch, the annotations at its cue; or its code, if no epoch has any."""
    at_cue: list[list[str]] = []
    if (annotations := epochs.annotations) is not None:
        samples = annotations.onset * _events_sfreq(epochs)
        at_cue = [
            list(annotations.description[abs(samples - at) < 1]) for at in epochs.events[:, 0]
        ]
    return at_cue if any(at_cue) else [[str(code)] for code in epochs.events[:, 2]]
