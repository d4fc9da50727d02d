"""A config meets a dataset: every default becomes a number, and what cannot work is refused."""

from dataclasses import dataclass

from frdw.data.trials import Cut
from frdw.dsp.filters import Band, Filter
from frdw.dsp.timing import at_rate, to_samples
from frdw.errors import FrdwError
from frdw.method.alignment import Alignment
from frdw.method.itr import Clock
from frdw.method.stopping import update_lengths
from frdw.models.specs import SingleSpec
from frdw.models.task import Task
from frdw.run.config import RunConfig
from frdw.sources.base import Layout

PAPER_TRIAL_S = (1.0, 4.0)
PAPER_STEP = 10
PAPER_WINDOWS = (100, 125, 150, 200, 250, 500, 750)
# (minimum length, tau) by split and by whether there are more than two classes.
PAPER_RULES = {
    ("within", False): (60, 0.7),
    ("within", True): (60, 0.6),
    ("loso", False): (60, 0.6),
    ("loso", True): (50, 0.4),
}
# A band-pass filter needs some room below half the sampling rate.
_HIGHEST_SHARE = 0.48


@dataclass(frozen=True)
class Component:
    spec: SingleSpec
    bands: tuple[int, ...]  # indices into the filter's bands


@dataclass(frozen=True)
class Plan:
    config: RunConfig
    layout: Layout
    subjects: tuple[str, ...]  # to test
    cut: Cut
    components: tuple[Component, ...]
    windows: tuple[int, ...]  # the candidates for N
    step: int
    min_samples: int
    tau: float | None  # None: chosen on validation trials
    notes: tuple[str, ...]

    @property
    def clock(self) -> Clock:
        sfreq = self.layout.sfreq
        return Clock(sfreq, self.cut.start_samples / sfreq, self.config.online.rest_s)

    @property
    def replicate(self) -> bool:
        reads = any(component.spec.reads_replicas for component in self.components)
        return self.config.online.replicate and reads

    @property
    def members(self) -> int:
        return sum(component.spec.members for component in self.components)

    def alignment(self, n_times: int) -> Alignment | None:
        """That of the run's main model. The paper aligns across subjects only."""
        online = self.config.online
        if online.alignment == "running":
            return Alignment("running", online.ea_memory, self.cut.n_samples)
        return Alignment("initial", online.n_ea, n_times) if self.config.split == "loso" else None

    def task(self, component: Component, n_times: int) -> Task:
        return Task(
            n_channels=len(self.layout.ch_names),
            n_times=n_times,
            n_classes=len(self.layout.classes),
            sfreq=self.layout.sfreq,
            n_bands=len(component.bands),
            lengths=tuple(update_lengths(n_times, self.step).tolist()),
            cross_subject=self.config.split == "loso",
            tmin=self.clock.tmin,
        )


def make_plan(config: RunConfig) -> Plan:
    subjects, pool = _subjects(config)
    layout = config.dataset.layout(pool if config.split == "loso" else subjects)
    notes = list(layout.notes)
    start, n_samples = _trial_span(config, layout, notes)
    design, components = _filter(config, layout.sfreq, notes)
    online, sfreq = config.online, layout.sfreq
    for component in components:
        if not (online.replicate or component.spec.takes_any_length):
            raise FrdwError(
                f"online.replicate=false needs a model that takes any length, and "
                f"{component.spec.name} does not. Use model=csp_transformer or model=csp_svm."
            )
    paper_min, paper_tau = PAPER_RULES[config.split, len(layout.classes) > 2]
    step = online.step or max(at_rate(PAPER_STEP, sfreq), 2)
    if step < 2:
        raise FrdwError("online.step=1 is too small: a filter needs at least 2 samples.")
    min_samples = online.min_samples or at_rate(paper_min, sfreq)
    if online.min_samples is None and online.step is None:
        min_samples = max(1, round(min_samples / step)) * step  # the update nearest in time
    windows = _windows(config, sfreq, n_samples, components, min_samples, notes)
    chosen = online.tau == "auto" or online.accuracy is not None
    tau = None if chosen else paper_tau if online.tau is None else float(online.tau)
    cut = Cut(start, n_samples, design)
    return Plan(
        config, layout, subjects, cut, components, windows, step, min_samples, tau, tuple(notes)
    )


def _subjects(config: RunConfig) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those to test, and all there are."""
    pool = config.dataset.subjects()
    # Hydra reads 001 as a number, so a number also finds a name with leading zeros.
    by_name = {name.lstrip("0"): name for name in pool if name.isdigit()} | {n: n for n in pool}
    for subject in config.subjects or ():
        if subject not in by_name:
            listed = ", ".join(pool if len(pool) <= 20 else (*pool[:10], "...", pool[-1]))
            raise FrdwError(
                f'{config.dataset.name} has no subject "{subject}". Its subjects: {listed}. '
                f"Choose some, as in subjects=[{pool[0]}]."
            )
    if config.split == "loso" and len(pool) < 2:
        raise FrdwError(
            f"split=loso needs two subjects or more, and {config.dataset.name} has one. "
            "Add subjects, or use split=within."
        )
    return tuple(dict.fromkeys(by_name[name] for name in config.subjects or pool)), pool


def _trial_span(config: RunConfig, layout: Layout, notes: list[str]) -> tuple[int, int]:
    """The first sample, counted from the cue, and the number of samples."""
    source, (earliest, latest) = config.dataset, layout.available_s
    tmax = min(PAPER_TRIAL_S[1], latest) if source.tmax is None else source.tmax
    # A short trial starts early enough to keep a second, if it can.
    tmin = max(earliest, min(PAPER_TRIAL_S[0], tmax - 1)) if source.tmin is None else source.tmin
    if not -60 <= tmin < tmax <= 600:
        raise FrdwError(
            f"A trial from {tmin:g} to {tmax:g} s after the cue is not possible. Set dataset.tmin "
            f"below dataset.tmax; the data cover {earliest:g} to {latest:g} s."
        )
    if None in (source.tmin, source.tmax) and (tmin, tmax) != PAPER_TRIAL_S:
        notes.append(
            f"A trial runs from {tmin:g} to {tmax:g} s after the cue. "
            "dataset.tmin and dataset.tmax change that."
        )
    start = to_samples(tmin, layout.sfreq)
    return start, to_samples(tmax, layout.sfreq) - start


def _filter(
    config: RunConfig, sfreq: float, notes: list[str]
) -> tuple[Filter, tuple[Component, ...]]:
    """One filter with every band that some model wants."""
    highest = _HIGHEST_SHARE * sfreq
    index: dict[Band, int] = {}
    components = []
    for spec in config.model.components():
        key, wanted = ("model", spec.bands) if spec.bands else ("filter", config.filter.bands)
        for low, high in wanted:
            if low >= high:
                raise FrdwError(f"{key}.bands has [{low:g},{high:g}]. Put the lower edge first.")
        if spec.bands:
            notes.append(f"{spec.name} filters by its own `bands` and `order`, not by `filter`'s.")
        order = spec.order or config.filter.order
        bands = [Band(low, min(high, highest), order) for low, high in wanted if low < highest]
        if not bands:
            raise FrdwError(
                f"No band of {key}.bands lies below {highest:g} Hz, which is all that a rate of "
                f"{sfreq:g} Hz holds. Choose lower bands."
            )
        if any(high > highest for _, high in wanted):
            notes.append(f"At {sfreq:g} Hz, {key}.bands is cut off at {highest:g} Hz.")
        components.append(Component(spec, tuple(index.setdefault(b, len(index)) for b in bands)))
    return Filter(tuple(index), sfreq, config.filter.causal), tuple(components)


def _windows(
    config: RunConfig,
    sfreq: float,
    n_trial: int,
    components: tuple[Component, ...],
    min_samples: int,
    notes: list[str],
) -> tuple[int, ...]:
    neediest = max((component.spec for component in components), key=lambda s: s.min_window(sfreq))
    shortest = neediest.min_window(sfreq)
    if config.window == "auto":
        scaled = (at_rate(window, sfreq) for window in PAPER_WINDOWS)
        fitting = tuple(n for n in scaled if max(shortest, min_samples) <= n <= n_trial)
        if fitting:
            return fitting
    if isinstance(config.window, int):
        window = config.window
    elif config.window is None:
        window = min(at_rate(config.dataset.window, sfreq), n_trial)
        if window < at_rate(config.dataset.window, sfreq):
            notes.append(f"The window is the whole trial, {n_trial} samples.")
    else:
        window = n_trial
    if window > n_trial:
        raise FrdwError(
            f"window={window} is longer than the trial, which has {n_trial} samples. "
            f"Use window={n_trial} or less, or move dataset.tmin and dataset.tmax apart."
        )
    longer = "Raise window" if window < n_trial else "Move dataset.tmin and dataset.tmax apart"
    if window < shortest:
        raise FrdwError(
            f"A window of {window} samples is too short for {neediest.name}, which needs "
            f"{shortest}. {longer}."
        )
    if window < min_samples:
        raise FrdwError(
            f"A window of {window} samples is shorter than online.min_samples={min_samples}. "
            f"{longer}, or lower online.min_samples."
        )
    return (window,)
