"""Resolve and validate the defaults for a dataset. The result is one `Settings`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from frdw.conventions.channels import match_channels
from frdw.conventions.quoting import override
from frdw.conventions.schema import Bands, Order, Positive
from frdw.dsp.filters import Band, Filter
from frdw.dsp.timing import at_rate, to_samples
from frdw.errors import FrdwError
from frdw.method import paper
from frdw.method.preprocessing import Preprocessing
from frdw.method.settings import Settings
from frdw.sources.base import Layout, Source

# A band-pass filter needs some room below half the sampling rate.
_HIGHEST_SHARE = 0.48


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_names(value: Any) -> Any:
    return [str(name) for name in _as_list(value)]


_Names = Annotated[tuple[str, ...], Field(min_length=1), BeforeValidator(_as_names)]


@dataclass(frozen=True)
class FilterOptions:
    """Its fields are the keys of `conf/filter/<name>.yaml`."""

    causal: bool
    bands: Bands
    order: Order
    restart: bool = False

    def filter(self, bands: Sequence[Band], sfreq: float) -> Filter:
        return Filter(tuple(bands), sfreq, self.causal, self.restart and self.causal)


@dataclass(frozen=True)
class PreprocessOptions:
    """Its fields are the keys of the config's `preprocess`."""

    channels: _Names | None = None
    reference: _Names | None = None
    notch: Annotated[tuple[Positive, ...], BeforeValidator(_as_list)] | None = None
    sfreq: Annotated[float, Field(ge=20, le=20_000)] | None = None


def trial_settings(
    source: Source, layout: Layout, preprocess: PreprocessOptions, notes: list[str]
) -> Settings:
    """Resolve the channels, the rate and where a trial lies.

    The result has no bands, and its window is the whole trial: see `bands_at` and `with_timing`.
    """
    if len(layout.classes) < 2:
        raise FrdwError(
            f'Cued decoding needs two classes or more, and "{layout.classes[0]}" is the only one. '
            "Name another, or make it a switch with recipe=self_paced."
        )
    steps = _preprocessing(layout, preprocess, notes)
    sfreq = steps.sfreq_out if steps else layout.sfreq
    tmin, tmax = _trial_span_s(source, layout, notes)
    start, stop = to_samples(tmin, sfreq), to_samples(tmax, sfreq)
    if sfreq != layout.sfreq:  # rounded up, it might end after its recording does
        stop = math.floor(tmax * sfreq + 1e-9)
    return Settings(
        classes=layout.classes,
        ch_names=tuple(layout.ch_names[i] for i in steps.picks) if steps else layout.ch_names,
        sfreq=sfreq,
        preprocessing=steps,
        markers=source.markers(),
        filter=Filter((), sfreq, causal=False),
        start_samples=start,
        trial_samples=stop - start,
        window_samples=stop - start,
        step_samples=max(at_rate(paper.STEP, sfreq), 2),
    )


def with_timing(
    settings: Settings,
    window: int,
    cross_subject: bool,
    step: int | None = None,
    min_samples: int | None = None,
    min_s: float | None = None,
) -> Settings:
    """Resolve the samples in an update and the minimum length. Unset, they are the paper's."""
    sfreq = settings.sfreq
    chosen_step = step or max(at_rate(paper.STEP, sfreq), 2)
    if chosen_step < 2:
        raise FrdwError("online.step=1 is too small: a filter needs at least 2 samples.")
    paper_min, _ = paper.stopping_constants(cross_subject, len(settings.classes))
    shortest = min_samples or at_rate(paper_min, sfreq)
    if min_samples is None and step is None:
        shortest = max(1, round(shortest / chosen_step)) * chosen_step  # the nearest update
    if window < shortest:
        raise FrdwError(
            f"A window of {window} samples is shorter than online.min_samples={shortest}. "
            f"{how_to_lengthen(window, settings.trial_samples)}, or lower online.min_samples."
        )
    if min_s and not min_samples:  # the update at that time, but half of the window at most
        n_updates = min(round(min_s * sfreq / chosen_step), window // 2 // chosen_step)
        shortest = max(shortest, n_updates * chosen_step)
    return replace(settings, window_samples=window, step_samples=chosen_step, min_samples=shortest)


def window_length(
    wanted: int | str | None, source: Source, settings: Settings, notes: list[str]
) -> int:
    """Resolve N: a number of samples, the dataset's default, or for any word the whole trial."""
    default, n_trial = at_rate(source.window, settings.sfreq), settings.trial_samples
    if wanted is None and default > n_trial:
        notes.append(f"The window is the whole trial, {n_trial} samples.")
    window = n_trial if isinstance(wanted, str) else wanted or min(default, n_trial)
    if window > n_trial:
        raise FrdwError(
            f"window={window} is longer than the trial, which has {n_trial} samples. "
            f"Use window={n_trial} or less, or move dataset.tmin and dataset.tmax apart."
        )
    return window


def how_to_lengthen(window: int, n_trial: int) -> str:
    return "Raise window" if window < n_trial else "Move dataset.tmin and dataset.tmax apart"


def bands_at(sfreq: float, wanted: Bands, order: int, key: str, notes: list[str]) -> list[Band]:
    """As much of the bands as the rate holds. `key` is the group that set them."""
    highest = _HIGHEST_SHARE * sfreq
    for low, high in wanted:
        if low >= high:
            raise FrdwError(f"{key}.bands has [{low:g},{high:g}]. Put the lower edge first.")
    bands = [Band(low, min(high, highest), order) for low, high in wanted if low < highest]
    if not bands:
        raise FrdwError(
            f"No band of {key}.bands lies below {highest:g} Hz, which is all that a rate of "
            f"{sfreq:g} Hz holds. Choose lower bands."
        )
    if any(high > highest for _, high in wanted):
        notes.append(f"At {sfreq:g} Hz, {key}.bands is cut off at {highest:g} Hz.")
    return bands


def find_subjects(source: Source, wanted: Sequence[str] | None) -> tuple[str, ...]:
    """The dataset's names for these subjects; without any, all of them."""
    pool = source.subjects()
    # Hydra reads 001 as a number, so a number also finds a name with leading zeros.
    by_name = {name.lstrip("0"): name for name in pool if name.isdigit()} | {n: n for n in pool}
    for subject in wanted or ():
        if subject not in by_name:
            listed = ", ".join(pool if len(pool) <= 20 else (*pool[:10], "...", pool[-1]))
            raise FrdwError(
                f'{source.name} has no subject "{subject}". Its subjects: {listed}. '
                f"Choose some, as in {override('subjects', pool[:1])}.{_left_out(source)}"
            )
    return tuple(dict.fromkeys(by_name[name] for name in wanted or pool))


def check_several_subjects(source: Source) -> None:
    if len(source.subjects()) < 2:
        raise FrdwError(
            f"split=loso needs two subjects or more, and {source.name} has one. "
            f"Add subjects, or use split=within.{_left_out(source)}"
        )


def _left_out(source: Source) -> str:
    """A subject may be missing because its files cannot be read."""
    from frdw.sources.files.source import Files

    return "".join(f" {note}" for note in source.left_out()) if isinstance(source, Files) else ""


def _trial_span_s(source: Source, layout: Layout, notes: list[str]) -> tuple[float, float]:
    earliest, latest = layout.available_s
    tmax = min(paper.TRIAL_S[1], latest) if source.tmax is None else source.tmax
    # A short trial starts early enough to keep a second, if it can.
    tmin = max(earliest, min(paper.TRIAL_S[0], tmax - 1)) if source.tmin is None else source.tmin
    if not -60 <= tmin < tmax <= 600:
        raise FrdwError(
            f"A trial from {tmin:g} to {tmax:g} s after the cue is not possible. Set dataset.tmin "
            f"below dataset.tmax; the data cover {earliest:g} to {latest:g} s."
        )
    if None in (source.tmin, source.tmax) and (tmin, tmax) != paper.TRIAL_S:
        notes.append(
            f"A trial runs from {tmin:g} to {tmax:g} s after the cue. "
            "dataset.tmin and dataset.tmax change that."
        )
    return tmin, tmax


def _preprocessing(
    layout: Layout, options: PreprocessOptions, notes: list[str]
) -> Preprocessing | None:
    if options == PreprocessOptions():
        return None
    names = layout.ch_names
    picks = match_channels(options.channels or names, names, "preprocess.channels: the dataset")
    if len(set(picks)) < len(picks):
        raise FrdwError("preprocess.channels names a channel twice. Name each one once.")
    reference = picks
    if options.reference != ("average",):
        owner = "preprocess.reference must be average, or channels. The dataset"
        reference = match_channels(options.reference or (), names, owner)
    if len(set(reference)) == 1 and reference[0] in picks:
        picks = [pick for pick in picks if pick != reference[0]]
        notes.append(f"{names[reference[0]]} is the reference, so it is zero and is left out.")
    if not picks:
        raise FrdwError("preprocess.reference leaves no channel. Add to preprocess.channels.")
    for hz in options.notch or ():
        if hz >= layout.sfreq / 2:
            raise FrdwError(
                f"preprocess.notch={hz:g} must be below half the recorded rate, "
                f"{layout.sfreq / 2:g} Hz."
            )
    rates = layout.sfreq, options.sfreq or layout.sfreq
    steps = Preprocessing(names, *rates, tuple(picks), tuple(reference), options.notch or ())
    if reference:
        notes.append(
            "Channels are checked after preprocess.reference. One that stands still is found, but "
            "not one that is only weak, and a faulty reference shows as a fault of the others."
        )
    if steps.is_stateful:
        notes.append(
            "preprocess.notch and preprocess.sfreq run over the whole stream. So a window holds a "
            "trace of the samples just before it, which `itr` does not count as time."
        )
    return steps
