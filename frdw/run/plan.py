"""A config meets a dataset: the subjects, the one filter for all models, and the windows to try."""

from dataclasses import dataclass, replace

from frdw.data import plan
from frdw.data.splits import SPLITS, SplitKind
from frdw.data.trials import Cut
from frdw.dsp.filters import Band, Filter
from frdw.dsp.timing import at_rate
from frdw.errors import FrdwError
from frdw.method import paper
from frdw.method.stopping import update_lengths
from frdw.models.specs import NetworkSpec, SingleSpec
from frdw.models.task import Task
from frdw.run.config import RunConfig
from frdw.sources.base import Layout


@dataclass(frozen=True)
class Component:
    spec: SingleSpec
    bands: tuple[int, ...]  # indices into the filter's bands


@dataclass(frozen=True)
class Plan:
    config: RunConfig
    layout: Layout
    subjects: tuple[str, ...]  # those that get a decoder
    pool: tuple[str, ...]  # those whose data are read
    cut: Cut
    components: tuple[Component, ...]
    windows: tuple[int, ...]  # the candidates for N
    step: int
    min_samples: int
    notes: tuple[str, ...]

    @property
    def kind(self) -> SplitKind:
        return SPLITS[self.config.split]

    @property
    def replicate(self) -> bool:
        reads = any(component.spec.reads_replicas for component in self.components)
        return self.config.online.replicate and reads

    @property
    def members(self) -> int:
        return sum(component.spec.members for component in self.components)

    def task(self, component: Component, n_times: int) -> Task:
        """Enough to try a model on, before there is a DataModule."""
        layout = self.layout
        sizes = len(layout.ch_names), n_times, len(layout.classes), layout.sfreq
        return Task(
            *sizes, len(component.bands), tuple(update_lengths(n_times, self.step).tolist())
        )


def make_plan(config: RunConfig) -> Plan:
    source, online = config.dataset, config.online
    subjects = pool = plan.find_subjects(source, config.subjects)
    if config.split == "loso":
        plan.check_several_subjects(source)
        pool = source.subjects()
    elif config.split == "pooled":
        subjects = ("pooled",)
    layout = source.layout(pool)
    notes = list(layout.notes)
    start, n_samples = plan.trial_span(source, layout, notes)
    design, components = _filter(config, layout.sfreq, notes)
    for component in components:
        if not (online.replicate or component.spec.takes_any_length):
            raise FrdwError(
                f"online.replicate=false needs a model that takes any length, and "
                f"{component.spec.name} does not. Use model=csp_transformer or model=csp_svm."
            )
    cross_subject = SPLITS[config.split].cross_subject
    step, min_samples = plan.updates(layout, cross_subject, online.step, online.min_samples)
    windows = _windows(config, layout.sfreq, n_samples, components, min_samples, notes)
    cut = Cut(start, n_samples, design)
    return Plan(
        config, layout, subjects, pool, cut, components, windows, step, min_samples, tuple(notes)
    )


def _filter(
    config: RunConfig, sfreq: float, notes: list[str]
) -> tuple[Filter, tuple[Component, ...]]:
    """One filter with every band that some model wants."""
    index: dict[Band, int] = {}
    components = []
    for spec in config.model.components():
        key, wanted = ("model", spec.bands) if spec.bands else ("filter", config.filter.bands)
        if spec.bands:
            notes.append(f"{spec.name} filters by its own `bands` and `order`, not by `filter`'s.")
        if isinstance(spec, NetworkSpec):
            spec = replace(spec, optimizer=config.optimizer, scheduler=config.scheduler)
        bands = plan.bands_at(sfreq, wanted, spec.order or config.filter.order, key, notes)
        components.append(Component(spec, tuple(index.setdefault(b, len(index)) for b in bands)))
    return config.filter.design(tuple(index), sfreq), tuple(components)


def _windows(
    config: RunConfig,
    sfreq: float,
    n_trial: int,
    components: tuple[Component, ...],
    min_samples: int,
    notes: list[str],
) -> tuple[int, ...]:
    neediest = max((component.spec for component in components), key=lambda s: s.min_window(sfreq))
    shortest, default = neediest.min_window(sfreq), at_rate(config.dataset.window, sfreq)
    if config.window == "auto":
        scaled = (at_rate(window, sfreq) for window in paper.WINDOWS)
        if fitting := tuple(n for n in scaled if max(shortest, min_samples) <= n <= n_trial):
            return fitting
    if (window := plan.window_length(config.window, default, n_trial, 0, [])) < shortest:
        raise FrdwError(
            f"A window of {window} samples is too short for {neediest.name}, which needs "
            f"{shortest}. {plan.how_to_lengthen(window, n_trial)}."
        )
    return (plan.window_length(config.window, default, n_trial, min_samples, notes),)
