"""Settings meet a dataset: each default becomes a number, and what cannot work is refused."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, StrictInt

from frdw.conventions.quoting import override
from frdw.conventions.schema import Bands, Order
from frdw.dsp.filters import Band, Filter
from frdw.dsp.timing import at_rate, to_samples
from frdw.errors import FrdwError
from frdw.method import paper
from frdw.sources.base import Layout, Source

CountOrZero = Annotated[StrictInt, Field(ge=0)]

# A band-pass filter needs some room below half the sampling rate.
_HIGHEST_SHARE = 0.48


@dataclass(frozen=True)
class FilterSettings:
    """Its fields are the keys of `conf/filter/<name>.yaml`."""

    causal: bool
    bands: Bands
    order: Order
    restart: bool = False

    def design(self, bands: Sequence[Band], sfreq: float) -> Filter:
        return Filter(tuple(bands), sfreq, self.causal, self.restart and self.causal)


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
                f"Choose some, as in {override('subjects', pool[:1])}."
            )
    return tuple(dict.fromkeys(by_name[name] for name in wanted or pool))


def check_several_subjects(source: Source) -> None:
    if len(source.subjects()) < 2:
        raise FrdwError(
            f"split=loso needs two subjects or more, and {source.name} has one. "
            "Add subjects, or use split=within."
        )


def trial_span(source: Source, layout: Layout, notes: list[str]) -> tuple[int, int]:
    """The first sample, counted from the cue, and the number of samples."""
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
    start = to_samples(tmin, layout.sfreq)
    return start, to_samples(tmax, layout.sfreq) - start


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


def updates(
    layout: Layout, cross_subject: bool, step: int | None, min_samples: int | None
) -> tuple[int, int]:
    """The samples in an update and the minimum length; unset, the paper's in time."""
    paper_min, _ = paper.stopping_constants(cross_subject, len(layout.classes))
    chosen_step = step or max(at_rate(paper.STEP, layout.sfreq), 2)
    if chosen_step < 2:
        raise FrdwError("online.step=1 is too small: a filter needs at least 2 samples.")
    shortest = min_samples or at_rate(paper_min, layout.sfreq)
    if min_samples is None and step is None:
        shortest = max(1, round(shortest / chosen_step)) * chosen_step  # the nearest update
    return chosen_step, shortest


def later_start(min_samples: int, min_s: float, sfreq: float, step: int, n_times: int) -> int:
    """The minimum length raised to the update at `min_s`, but to half of the window at most."""
    return max(min_samples, min(round(min_s * sfreq / step), n_times // 2 // step) * step)


def window_length(
    wanted: int | str | None, default: int, n_trial: int, min_samples: int, notes: list[str]
) -> int:
    """N: a number of samples, the dataset's `default`, or for any word the whole trial."""
    if wanted is None and default > n_trial:
        notes.append(f"The window is the whole trial, {n_trial} samples.")
    window = n_trial if isinstance(wanted, str) else wanted or min(default, n_trial)
    if window > n_trial:
        raise FrdwError(
            f"window={window} is longer than the trial, which has {n_trial} samples. "
            f"Use window={n_trial} or less, or move dataset.tmin and dataset.tmax apart."
        )
    if window < min_samples:
        raise FrdwError(
            f"A window of {window} samples is shorter than online.min_samples={min_samples}. "
            f"{how_to_lengthen(window, n_trial)}, or lower online.min_samples."
        )
    return window


def how_to_lengthen(window: int, n_trial: int) -> str:
    return "Raise window" if window < n_trial else "Move dataset.tmin and dataset.tmax apart"
