"""MATLAB and NumPy files: named arrays, of which one is the signal."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from frdw.conventions.quoting import override
from frdw.sources.files import limits
from frdw.sources.files.arrays import array_roles as roles
from frdw.sources.files.arrays.array_roles import Layout, beside, find
from frdw.sources.files.arrays.epochs import join_epochs
from frdw.sources.files.arrays.variables import Variables, listing, load_variables, take, texts_of
from frdw.sources.files.contents import AXES, Marker, Parsed, ReadOptions, UnreadableError
from frdw.sources.files.events.event_lists import EventList, from_arrays, place
from frdw.sources.files.events.sidecars import variables_beside


def parse(path: Path, options: ReadOptions) -> Parsed:
    variables = load_variables(path)
    if path.suffix.lower() == ".npy":  # its one array has no name but the file's
        variables = {"X": variables.get(path.stem)} if variables else {}
    names = roles.find_signals(variables, options.signal_from)
    if not _labels_variable(variables, names[0], roles.layout_of(variables, names[0]), None):
        variables = variables_beside(path) | variables
    runs = [_read(variables, name, options, path.suffix.lower() == ".npz") for name in names]
    for name, run in zip(names, runs, strict=True):
        if len(runs) > 1 and run.epoching and not any(marker.text for marker in run.markers):
            run.markers = [replace(marker, text=name) for marker in run.markers]
    parsed = _joined([run for run in runs if run.markers] or runs)
    parsed.variables = listing(variables)
    return parsed


def _read(variables: Variables, name: str, options: ReadOptions, is_npz: bool) -> Parsed:
    signal = take(variables, name)
    signal = signal.squeeze() if signal.ndim > 3 else signal
    if signal.ndim not in (2, 3) or signal.dtype.kind not in "fiu" or not signal.size:
        raise UnreadableError(
            f"has {name} of {signal.dtype} and shape {signal.shape}. The signal must be numbers, "
            "with axes for channels, samples and perhaps trials."
        )
    layout = roles.layout_of(variables, name)
    source = _labels_variable(variables, name, layout, options.markers_from)
    events = _events(variables, name, source, layout)
    ch_names, notes = _channel_names(variables, name, layout), []
    if ch_names and len(ch_names) not in signal.shape:
        notes.append(f"Its {len(ch_names)} channel names do not fit {name}, so are not used.")
        ch_names = []

    sizes = {"channels": len(ch_names)} if ch_names else {}
    if events and signal.ndim == 3:
        sizes["trials"] = len(events.labels)
    elif options.n_labels and signal.ndim == 3:
        sizes["trials"] = options.n_labels
    documented = is_npz and signal.ndim == 3 and signal.shape[1] <= signal.shape[2]
    usual = AXES if documented else layout.axes if layout else None
    axes = roles.find_axes(name, signal.shape, sizes, options.axes, usual)
    signal = signal.transpose([axes.index(axis) for axis in AXES[-signal.ndim :]])
    limits.check_shape(signal.shape[-2], signal.size // signal.shape[-2])
    if layout and layout.microvolts and signal.dtype.kind == "i":
        signal = signal * layout.microvolts

    sfreq = _number(variables, find(variables, name, roles.RATE)) or options.sfreq
    names = ch_names or [f"Channel {number + 1}" for number in range(signal.shape[-2])]
    if signal.ndim == 2 and not source:
        parsed = _as_table(signal, names, not ch_names, replace(options, sfreq=sfreq))
    else:
        if sfreq is None:
            raise UnreadableError("has no sfreq. Give its rate with dataset.sfreq.")
        limits.check_sfreq(sfreq)
        if signal.ndim == 3:
            parsed = _as_epochs(signal, names, sfreq, variables, name)
        else:
            parsed = Parsed(np.array(signal, float), sfreq, names, [])
        parsed.untyped, parsed.numbered = True, set() if ch_names else set(names)
        if events:
            parsed.markers = place(events, parsed, f"its variable {source}")
    parsed.notes += notes
    if layout and layout.onsets == "trial":
        _find_bnci_cues(parsed, beside(name, "artifacts") in variables)
    elif not (documented and axes == AXES and len(roles.possible_signals(variables)) == 1):
        keys = {"signal_from": name, "markers_from": source, "axes": axes}
        told = (override(f"dataset.{key}", value) for key, value in keys.items() if value)
        parsed.notes.insert(0, f"Read as {' '.join(told)}")
    return parsed


def _channel_names(variables: Variables, signal: str, layout: Layout | None) -> list[str]:
    where = beside(signal, layout.channels) if layout and layout.channels else None
    where = where if where in variables else find(variables, signal, roles.CHANNELS)
    listed = take(variables, where) if where else np.empty(0)
    names = texts_of(listed) if listed.size > 1 or listed.dtype.kind in "SU" else []
    return names if len(set(names)) == len(names) else []


def _labels_variable(
    variables: Variables, signal: str, layout: Layout | None, wanted: str | None
) -> str | None:
    if not wanted:
        return beside(signal, layout.labels) if layout else find(variables, signal, roles.LABELS)
    name = beside(signal, wanted) if beside(signal, wanted) in variables else wanted
    # In a continuous signal, it may also be one of the channels.
    return name if name in variables or variables[signal].ndim > 2 else None


def _events(
    variables: Variables, signal: str, source: str | None, layout: Layout | None
) -> EventList | None:
    if source is None:
        return None
    labels, onsets, classes = take(variables, source), find(variables, source, roles.ONSETS), []
    if layout and layout.onsets:
        onsets = beside(signal, layout.onsets)
    if layout and source == beside(signal, layout.labels):
        found = (variables.get(beside(signal, name)) for name in layout.classes)
        classes = next((texts_of(names) for names in found if names is not None), [])
    if onsets is None or variables[signal].ndim > 2:
        return from_arrays(source, labels, None, classes, variables[signal].ndim > 2)
    events = from_arrays(source, labels, take(variables, onsets), classes)
    if layout and layout.onsets and events.onsets is not None:
        return replace(events, onsets=events.onsets - 1, unit="samples")
    return events


def _number(variables: Variables, name: str | None, first: bool = False) -> float | None:
    if name is None:
        return None
    values = take(variables, name).ravel()
    one = values.size and (first or (values == values[0]).all())
    if not one or values.dtype.kind not in "fiu" or not np.isfinite(values[0]):
        raise UnreadableError(f"has a {name} that is not a number.")
    return float(values[0])


def _as_table(signal: Any, names: list[str], numbered: bool, options: ReadOptions) -> Parsed:
    """Without labels of its own, it may have times and markers among its channels."""
    from frdw.sources.files.tables.cells import cells_of
    from frdw.sources.files.tables.table import parse_cells

    return parse_cells(cells_of(signal, names, numbered), options)


def _as_epochs(
    epochs: Any, names: list[str], sfreq: float, variables: Variables, signal: str
) -> Parsed:
    tmin = _number(variables, find(variables, signal, ("tmin", "times")), first=True)
    if tmin is None and (lead := _number(variables, find(variables, signal, ("pretrigger",)))):
        tmin = -lead / sfreq  # g.tec counts it in samples
    if tmin is None and signal == beside(signal, "trial"):  # FieldTrip
        tmin = _number(variables, find(variables, signal, ("time",)), first=True)
    if tmin is not None and abs(tmin) > 60:
        raise UnreadableError(f"has epochs that start {tmin:g} s from the cue. Save seconds.")
    parsed = join_epochs(epochs, [""] * len(epochs), sfreq, tmin or 0, names)
    if tmin is None:
        parsed.notes.append("It has no tmin, so each epoch is taken to start at its cue.")
    return parsed


def _find_bnci_cues(run: Parsed, is_graz: bool) -> None:
    """BNCI marks where a trial starts. The cue's delay is known for the paper's datasets."""
    from frdw.sources.bnci.protocol import IV_2A, IV_2B, N_EOG, SFREQ

    for known in (IV_2A, IV_2B):
        if is_graz and (len(run.values), run.sfreq) == (len(known.ch_names) + N_EOG, SFREQ):
            run.ch_names = [*known.ch_names, *(f"EOG {n + 1}" for n in range(N_EOG))]
            delay, length = round(known.cue_s * SFREQ), round(known.imagery_s * SFREQ)
            run.markers = [
                Marker(m.sample + delay, m.text.replace(" ", "_"), length) for m in run.markers
            ]
            run.notes.append(f"Read as BNCI {known.code}, with cues {known.cue_s:g} s into trials.")
            return
    run.notes.append(
        "Read in BNCI's layout, which marks the start of each trial. If the cue comes later, add "
        "that delay to dataset.tmin and dataset.tmax."
    )


def _joined(runs: list[Parsed]) -> Parsed:
    """Runs end to end. A lost sample parts continuous ones, so that no filter spans two."""
    first, pieces, markers, n_times = runs[0], [], [], 0
    if len(runs) == 1:
        return first
    if len({(len(run.values), run.sfreq, run.epoching) for run in runs}) > 1:
        raise UnreadableError("has runs of different shapes. Name one with dataset.signal_from.")
    limits.check_shape(len(first.values), sum(run.values.shape[1] for run in runs))
    gap = np.full((len(first.values), 0 if first.epoching else 1), np.nan)
    for run in runs:
        markers += [replace(marker, sample=marker.sample + n_times) for marker in run.markers]
        pieces += [run.values, gap]
        n_times += run.values.shape[1] + gap.shape[1]
    notes = [*first.notes, f"Joined {len(runs)} arrays, each read like the first."]
    return replace(first, values=np.hstack(pieces[:-1]), markers=markers, notes=notes, stamps=None)
