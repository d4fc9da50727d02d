"""Which variable is the signal, which holds its labels, and which way its axes run."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import permutations
from typing import Any

import numpy as np

from frdw.conventions.quoting import override
from frdw.sources.files import limits
from frdw.sources.files.arrays.variables import Variables, listing, take
from frdw.sources.files.contents import AXES, UnreadableError

Axes = tuple[str, ...]

# What each role is called, the likeliest first, without case or underscores.
SIGNAL = ("x", "data", "epochs", "eeg", "signals", "trials", "signal", "eegdata", "samples", "raw")
LABELS: tuple[str, ...] = (
    "y",
    "labels",
    "label",
    "targets",
    "target",
    "classlabel",
    "classlabels",
    "events",
)
LABELS += ("event", "markers", "marker", "triggers", "trigger", "trig", "stim", "trialinfo", "typ")
ONSETS = ("onsets", "onset", "pos", "latency", "cues")
RATE: tuple[str, ...] = (
    "sfreq",
    "fs",
    "srate",
    "samplingrate",
    "samplerate",
    "samplingfreq",
    "samplingfrequency",
)
RATE += ("sampfreq", "fsample")
CHANNELS = ("chnames", "channels", "channelnames", "channelname", "clab", "chanlabels", "chans")
# In the name of a file, these say that it may tell the classes of another.
LABEL_WORDS = {*LABELS, *ONSETS, "trials", "evt", "annotations", "log", "metadata"}
_ROLE_WORDS = {*SIGNAL, *LABEL_WORDS, "s", "h", "hdr", "true"}
_SHORTEST_TRIAL = 32  # samples


@dataclass(frozen=True)
class Layout:
    """A known way of naming variables, each seen from the struct that holds the signal."""

    signal: str
    labels: str
    onsets: str | None = None  # in samples, counted from 1
    classes: tuple[str, ...] = ()  # where the names of the labels 1, 2, ... may be
    channels: str | None = None
    axes: Axes | None = None
    microvolts: float | None = None  # for each count of a signal of whole numbers


_BY_SAMPLE = ("samples", "channels")
_LAYOUTS = (
    # BCI Competitions III and IV, from Berlin
    Layout("cnt", "mrk.y", "mrk.pos", ("nfo.classes", "mrk.className"), None, _BY_SAMPLE, 0.1),
    Layout("X", "y", "trial", ("classes",), None, _BY_SAMPLE),  # BNCI Horizon 2020
    *(  # BioSig
        Layout("s", f"{h}.EVENT.TYP", f"{h}.EVENT.POS", (), f"{h}.Label", _BY_SAMPLE)
        for h in ("h", "HDR", "H")
    ),
    Layout("samples", "stims", axes=_BY_SAMPLE),  # OpenViBE
    Layout("data", "attribute", None, ("attributename",), None, ("trials", *_BY_SAMPLE)),  # g.tec
    Layout("data", "event.type", "event.latency", (), "chanlocs.labels"),  # EEGLAB
    Layout("trial", "trialinfo", channels="label", axes=AXES),  # FieldTrip
)


def words(name: str) -> list[str]:
    return [word.lstrip("0") or "0" for word in re.findall(r"[^\W\d_]+|\d+", name.casefold())]


def identity(name: str) -> tuple[str, ...]:
    """What is left of a name without its role: `X_train` and `y_train` share `train`."""
    return tuple(word for word in words(name) if word not in _ROLE_WORDS)


def beside(signal: str, name: str) -> str:
    """The full name of a variable in the signal's struct."""
    return signal[: signal.rfind(".") + 1] + name


def layout_of(variables: Variables, signal: str) -> Layout | None:
    for layout in _LAYOUTS:
        needed = (beside(signal, name) for name in (layout.labels, layout.onsets) if name)
        fits = signal == beside(signal, layout.signal) and all(n in variables for n in needed)
        n_axes = len(layout.axes or _BY_SAMPLE)
        if fits and np.ndim(variables[signal]) == n_axes:
            return layout
    return None


def find(variables: Variables, signal: str, spellings: tuple[str, ...]) -> str | None:
    """The variable in a role. Labels and onsets must not be another signal's."""
    own, found = set(identity(signal)), []
    for name in variables:
        leaf = words(name.rpartition(".")[2])
        its = set(identity(name))
        if name == signal or not np.size(variables[name]):
            continue
        if spellings in (LABELS, ONSETS) and not its <= own:
            continue
        for spelled in ("".join(leaf), "".join(word for word in leaf if word not in own)):
            if spelled in spellings:
                found.append((-len(its & own), spellings.index(spelled), name))
    return min(found)[2] if found else None


def possible_signals(variables: Variables) -> list[str]:
    def possible(name: str, array: Any) -> bool:
        if array is None or array.dtype.kind not in "fiu" or array.ndim < 2 or not array.size:
            return False
        if name.startswith(("h.", "HDR.")):  # BioSig's header
            return False
        if array.ndim > 2:
            return True
        is_labels = not set(words(name.rpartition(".")[2])).isdisjoint(LABELS) and (
            min(array.shape) <= 3 or np.isin(array, (0, 1)).all()
        )
        return max(array.shape) >= 100 and min(array.shape) > 1 and not is_labels

    return [name for name, array in variables.items() if possible(name, array)]


def find_signals(variables: Variables, wanted: str | None) -> list[str]:
    """The signal's variable, or one for each of its runs."""
    possible = possible_signals(variables)
    if wanted:
        if found := [name for name in possible if fnmatchcase(name, wanted)]:
            return found
        take(variables, wanted)
        return [wanted]
    if known := [name for name in possible if layout_of(variables, name)]:
        possible = known
        if len({re.sub(r"\.\d+\.", ".", name) for name in known}) == 1:
            return known
    for spelling in SIGNAL:
        if spelled := [name for name in possible if name.casefold().split(".")[-1] == spelling]:
            possible = spelled
            break
    possible = [name for name in possible if "train" in words(name)] or possible
    if len(possible) == 1:
        return possible
    if not possible:
        for name in variables:
            take(variables, name)  # says so if it was pickled
        raise UnreadableError(
            f"has no array of channels and samples. Its variables: {listing(variables)}. "
            "If these are labels, keep them beside their recording, and name that."
        )
    raise UnreadableError(
        f"has several arrays that may be the signal. Its variables: {listing(variables)}. "
        f"Name one, as in {override('dataset.signal_from', possible[0])}"
    )


def find_axes(
    name: str, shape: tuple[int, ...], sizes: dict[str, int], given: Axes | None, usual: Axes | None
) -> Axes:
    """The order of the axes, given the `sizes` that labels and names tell. Doubt is an error."""
    orders = list(permutations(AXES[-len(shape) :]))
    fitting = [
        order
        for order in orders
        if all(sizes.get(axis, size) == size for axis, size in zip(order, shape, strict=True))
    ]
    if not fitting:
        counts = " and ".join(f"{size} {axis}" for axis, size in sizes.items())
        raise UnreadableError(f"has labels or names for {counts}, but {name} has shape {shape}.")
    if given and given not in fitting:
        raise UnreadableError(f"has {name} of shape {shape}, which dataset.axes does not fit.")
    if (told := given or usual) and told in fitting:
        return told
    likely = [
        order
        for order in fitting
        if shape[order.index("samples")] >= _SHORTEST_TRIAL
        and shape[order.index("channels")] <= sizes.get("channels", limits.USUAL_CHANNELS)
    ]
    if len(likely or fitting) == 1:
        return (likely or fitting)[0]
    choices = " or ".join(override("dataset.axes", order) for order in likely or fitting)
    raise UnreadableError(f"has {name} of shape {shape}, whose axes are in doubt. Set {choices}")
