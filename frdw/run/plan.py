"""A config meets a dataset: the subjects, the one filter for all models, and the windows to try."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frdw.data import plan
from frdw.data.splits import SPLITS, SplitKind
from frdw.data.trials import Cut
from frdw.dsp.filters import Band, Filter
from frdw.dsp.timing import at_rate
from frdw.errors import FrdwError
from frdw.evaluation.settings import Stop
from frdw.method import paper
from frdw.method.stopping import update_lengths
from frdw.models.specs import NetworkSpec, SingleSpec
from frdw.models.task import Task
from frdw.notes import Note, as_notes
from frdw.run.config import RunConfig
from frdw.run.device import Device, choose_device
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
    notes: tuple[Note, ...]
    device: Device

    @property
    def trainer(self) -> dict[str, Any]:
        return self.config.trainer | self.device.options

    @property
    def trainer_key(self) -> dict[str, Any]:
        """For the cache, to which one GPU is as good as another."""
        return self.trainer | {"devices": 1}

    @property
    def n_fits(self) -> int:
        """Of one subject, at most."""
        return len(self.components) * (len(self.windows) + 1) * (self.cut.folds + 1)

    @property
    def windows_per_trial(self) -> int:
        lengths, rng = (self.min_samples, max(self.windows)), np.random.default_rng(0)
        starts, _ = self.config.aug.place((1, self.cut.n_samples), lengths, self.layout.sfreq, rng)
        return starts.size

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


def make_plan(config: RunConfig, job_number: int = 0) -> Plan:
    """Jobs that a launcher runs side by side have different numbers."""
    has_network = any(isinstance(spec, NetworkSpec) for spec in config.model.components())
    device = choose_device(config.trainer, has_network, job_number)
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
    step, min_samples = plan.updates(layout, cross_subject, online.step, online.given_min_samples)
    windows = _windows(config, layout.sfreq, n_samples, components, min_samples, notes)
    cut = Cut(start, n_samples, design, config.folds if config.split == "cv" else 0)
    notes += _cautions(config, len(layout.classes))
    sizes = windows, step, min_samples
    said = *as_notes(filter(None, [device.note]), "device"), *as_notes(notes, "settings")
    return Plan(config, layout, subjects, pool, cut, components, *sizes, said, device)


def _cautions(config: RunConfig, n_classes: int) -> Iterator[str]:
    if config.split == "cv":
        yield (
            "split=cv tests every trial once, by a model that trained on later trials too, so it "
            "flatters a signal that drifts. The decoder is trained on all the trials."
        )
    if config.calibration:
        yield (
            f"Calibrated: the first {config.calibration} test trials are learnt from, with their "
            "labels, and are not scored. These figures cannot stand beside the paper's."
        )
    if config.score_after > config.calibration:
        yield f"Only the test trials after the first {config.score_after} are scored."
    papers_tau = config.online.tau is None and config.online.accuracy is None
    across = SPLITS[config.split].cross_subject
    if n_classes == 3 and across and papers_tau and isinstance(config.stop, Stop):
        yield (
            "The paper's tau of 0.4 is for four classes. With three it is barely above chance, and "
            "most trials stop at once. online.tau=auto chooses one."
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
