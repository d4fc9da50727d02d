"""MNE's Raw and Epochs as a source. MNE is slow to import, so the functions do that."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from frdw.conventions.channels import channel_key, is_eeg_name, match_channels
from frdw.conventions.markers import normalise_marker, tidy_marker
from frdw.conventions.units import choose_unit
from frdw.errors import FrdwError
from frdw.sources.files.contents import EegFile, Parsed, UnreadableError
from frdw.sources.files.epochs import join_epochs
from frdw.sources.files.events import Classes, list_markers, parse_events, suggest_events
from frdw.sources.files.parts import find_trials
from frdw.sources.in_memory import (
    InMemory,
    Stretch,
    check_rate_and_unit,
    held_out_share,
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
    parsed: Parsed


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

    It takes the EEG channels that `data` does not mark as bad. Spans annotated as bad count as
    lost samples.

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
    first = given[0].parsed
    check_rate_and_unit(first.sfreq, unit)
    notes: list[str] = []
    ch_names = _channels(given, notes)
    classes = classes or _unambiguous_classes(training, notes)
    for subject in dict.fromkeys(one.subject for one in given):
        for is_test in (False, True) if share is None else (False,):
            own = [one for one in given if (one.subject, one.is_test) == (subject, is_test)]
            _check_side(own, subject, is_test, classes)

    stretches, chosen = [], None
    for one in given:
        parsed, own_notes = one.parsed, one.parsed.notes
        signal = parsed.values[match_channels(ch_names, parsed.ch_names, one.where)]
        choice = choose_unit(signal, first.sfreq, declared="V", forced=chosen or unit)
        chosen = choice.unit
        own_notes += [f"{choice.note} unit= sets it."] if choice.note else []
        signal *= choice.to_microvolts
        markers = tuple(sorted(parsed.markers, key=lambda marker: marker.sample))
        file = EegFile(
            Path(one.where), signal, first.sfreq, ch_names, markers, chosen, (), parsed.epoching
        )
        stretch = Stretch.of(one.subject, file, one.is_test)
        if len(find_trials(stretch.survey, classes, None, None)[0].cues):
            stretches.append(stretch)
        else:
            own_notes = ["No trials, so left out."]
        notes += [f"{one.where}: {note}" for note in own_notes]
    return InMemory(
        name=name,
        unit=str(chosen),
        test_share=share,
        stretches=tuple(stretches),
        classes=classes,
        live_markers=classes if markers_from else _live_markers(training, classes),
        notes=tuple(notes),
    )


def _parse(events: Any) -> Classes:
    if isinstance(events, np.ndarray) and events.ndim == 1:
        events = events.tolist()
    if not isinstance(events, list | tuple | Mapping) or len(events) < 2:
        raise FrdwError(
            "events= must name two classes or more, as in events=['T1', 'T2'] or "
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
            try:
                with mne.use_log_level("error"):
                    if isinstance(one, mne.BaseEpochs):
                        # Loading drops rejected epochs, which the caller's object should keep.
                        one = one if one.preload else one.copy().load_data()
                        parsed = _epochs(one, classes, chosen)
                    else:
                        parsed = _raw(one, where, chosen)
            except UnreadableError as error:
                raise FrdwError(f"{where} {error}") from None
            if one.info["highpass"] >= _HIGH_PASS_HZ:
                parsed.notes.append(
                    f"Already filtered, from {one.info['highpass']:g} Hz. MNE's default filter "
                    "uses future samples, which a live decoder lacks: give unfiltered EEG."
                )
            yield _Given(where, str(subject), key == "test", one, parsed)


def _raw(raw: Any, where: str, chosen: str | None) -> Parsed:
    from frdw.sources.files import mne_markers

    parsed = Parsed(raw.get_data(), float(raw.info["sfreq"]), list(raw.ch_names), [])
    annotated = mne_markers.annotation_markers(raw.annotations, raw.first_time, parsed.sfreq)
    parsed.markers = annotated
    # The suffix tells whether the stim channel is BioSemi's, with status bits.
    stim = mne_markers.stim_markers(
        Path(where + Path(raw.filenames[0] or "").suffix), raw, parsed, chosen
    )
    mne_markers.blank_bad_spans(parsed)
    parsed.markers = stim if chosen else stim + [marker for marker in parsed.markers if marker.text]
    return parsed


def _epochs(epochs: Any, classes: Classes | None, column: str | None) -> Parsed:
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
    texts, sfreq = [tidy_marker(label) for label in labels], float(epochs.info["sfreq"])
    parsed = join_epochs(epochs.get_data(copy=False), texts, sfreq, epochs.tmin, epochs.ch_names)
    parsed.markers = [marker for marker in parsed.markers if marker.text]
    # Epochs made from an array number their events 0, 1, 2, which says nothing of time.
    steps = np.diff(epochs.events[:, 0])
    if (steps != 1).any() and (steps / _events_sfreq(epochs) < epochs.tmax - epochs.tmin).any():
        parsed.notes.append(
            "Its epochs overlap or are out of order, so held-out ones may not be independent."
        )
    return parsed


def _events_sfreq(epochs: Any) -> float:
    """`events` counts samples at the rate of the Raw, even after resampling."""
    return float(np.squeeze(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"])))


def _channels(given: list[_Given], notes: list[str]) -> tuple[str, ...]:
    """The EEG channels that are good in all training data. The test has no say."""

    def eeg(one: _Given) -> dict[str, str]:
        kinds = zip(one.data.ch_names, one.data.get_channel_types(), strict=True)
        names = [name for name, kind in kinds if kind == "eeg" and is_eeg_name(name)]
        return {channel_key(name): name for name in names if name not in one.parsed.not_eeg}

    first, names = given[0], eeg(given[0])
    for one in given:
        if not math.isclose(one.parsed.sfreq, first.parsed.sfreq, rel_tol=1e-3):
            raise FrdwError(
                f"{one.where} is at {one.parsed.sfreq:g} Hz, but {first.where} is at "
                f"{first.parsed.sfreq:g} Hz. Give recordings of one rate."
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
            one.parsed.notes.append(f"Bad in the test only, so kept: {', '.join(kept)}.")
    return tuple(good.values())


def _its_markers(given: list[_Given]) -> str:
    markers = [one.parsed.markers for one in given]
    events = suggest_events(markers, epoched=all(one.parsed.epoching for one in given)).events
    advice = f"Name the classes, as in events={events!r}" if events else "Two classes need one each"
    return f"Its markers: {list_markers(markers)}. {advice}."


def _unambiguous_classes(given: list[_Given], notes: list[str]) -> Classes:
    epoched = all(one.parsed.epoching for one in given)
    suggestion = suggest_events([one.parsed.markers for one in given], epoched=epoched)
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
    present = {normalise_marker(marker.text) for one in own for marker in one.parsed.markers}
    absent = [f'"{keys[0]}"' for keys in classes.values() if present.isdisjoint(keys)]
    if len(absent) == len(classes) or (absent and not is_test):
        raise FrdwError(
            f"{key} has no marker {' or '.join(absent)} for subject {subject}. {_its_markers(own)}"
        )


def _live_markers(given: list[_Given], classes: Classes) -> Classes:
    """Each class's markers, with those that its Epochs were cut at: a stream still sends these."""
    class_of = {key: name for name, keys in classes.items() for key in keys}
    cued: dict[str, set[str | None]] = {}
    for one in (one for one in given if one.parsed.epoching):
        for marker, origins in zip(one.parsed.markers, _origins(one.data), strict=False):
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
