"""Resolve a job's config against its dataset: the subjects, the settings and the models."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frdw.data import resolve
from frdw.data.splits import SPLITS, SplitKind
from frdw.decoder.streaming import Decoder
from frdw.dsp.filters import Band, Filter
from frdw.dsp.timing import at_rate
from frdw.errors import FrdwError
from frdw.method import paper
from frdw.method.alignment import AlignmentSpec
from frdw.method.fill import Fill
from frdw.method.settings import Settings
from frdw.models.specs import NetworkSpec, SingleSpec
from frdw.models.task import Task
from frdw.notes import Note, as_notes
from frdw.run import self_paced_plan, transfer
from frdw.run.config import RunConfig
from frdw.run.config_notes import cautions, without_effect
from frdw.run.device import Device, choose_device


@dataclass(frozen=True)
class Component:
    spec: SingleSpec
    bands: tuple[int, ...]  # indices into the filter's bands


@dataclass(frozen=True)
class Plan:
    config: RunConfig
    subjects: tuple[str, ...]  # those that get a decoder
    pool: tuple[str, ...]  # those whose data are read
    candidates: tuple[Settings, ...]  # one for each window to try, the shortest first
    components: tuple[Component, ...]
    notes: tuple[Note, ...]
    device: Device
    decoder: Decoder | None = None  # a saved one to score, and then there are no components

    @property
    def settings(self) -> Settings:
        """For all that does not depend on the window."""
        return self.candidates[-1]

    @property
    def alignment(self) -> AlignmentSpec | None:
        given = self.config.online
        cross_subject = self.kind.cross_subject
        return AlignmentSpec.chosen(given.alignment, given.n_ea, given.ea_memory, cross_subject)

    @property
    def folds(self) -> int:
        return self.config.folds if self.config.split == "cv" else 0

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
        if self.config.is_self_paced:
            return len(self.components) * (self.config.folds + 1)
        return max(len(self.components), 1) * (len(self.candidates) + 1) * (self.folds + 1)

    @property
    def windows_per_trial(self) -> int:
        settings, rng = self.settings, np.random.default_rng(0)
        shape, lengths = (1, settings.trial_samples), settings.classified_lengths
        return self.config.aug.place(shape, lengths, settings.sfreq, rng)[0].size

    @property
    def kind(self) -> SplitKind:
        return SPLITS[self.config.split]

    @property
    def members(self) -> int:
        return sum(component.spec.members for component in self.components)

    def task(self, component: Component, settings: Settings) -> Task:
        """Enough to try a model on, before there is a DataModule."""
        n_subjects = len(self.kind.sources(self.subjects[0], self.pool))
        n_bands = len(component.bands)
        return Task.for_settings(settings, n_bands, self.kind.cross_subject, n_subjects)


def make_plan(config: RunConfig, job_number: int = 0) -> Plan:
    """Jobs that a launcher runs side by side have different numbers."""
    self_paced_plan.check_config(config)
    if config.decoder is not None:
        return _plan_transfer(config)
    has_network = any(isinstance(spec, NetworkSpec) for spec in config.model.components())
    device = choose_device(config.trainer, has_network, job_number)
    source = config.dataset
    subjects = pool = resolve.find_subjects(source, config.subjects)
    if config.split == "loso":
        resolve.check_several_subjects(source)
        pool = source.subjects()
    elif config.split == "pooled":
        subjects = ("pooled",)
    layout = source.layout(pool)
    if config.is_self_paced:
        layout = self_paced_plan.with_rest_last(layout, config)
    holds_out = config.split in ("within", "loso")
    found = as_notes(layout.notes, "settings")
    texts: list[str] = [note for note in found if holds_out or "needs" not in note.details]
    settings = resolve.trial_settings(source, layout, config.preprocess, texts)
    filter, components = _filter(config, settings.sfreq, texts)
    settings = replace(settings, filter=filter, fill=_fill(config), rest_s=config.online.rest_s)
    if config.is_self_paced:
        candidates: tuple[Settings, ...] = (self_paced_plan.with_timing(config, settings, texts),)
    else:
        candidates = _candidates(config, settings, texts)
    notes = (
        *as_notes([device.note] if device.note else [], "device"),
        *as_notes([*texts, *cautions(config, len(layout.classes))], "settings"),
        *as_notes(without_effect(config), "no_effect"),
        *as_notes(self_paced_plan.without_effect(config), "no_effect"),
    )
    return Plan(config, subjects, pool, candidates, components, notes, device)


def _plan_transfer(config: RunConfig) -> Plan:
    saved = transfer.open_decoder(config)
    subjects = resolve.find_subjects(config.dataset, config.subjects)
    layout = config.dataset.layout(subjects)
    decoder, on_match = transfer.matched(saved, config, layout)
    texts = [*layout.notes, *on_match, *cautions(config, len(layout.classes))]
    notes, device = tuple(as_notes(texts, "settings")), choose_device(config.trainer, False, 0)
    return Plan(config, subjects, subjects, (decoder.description,), (), notes, device, decoder)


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
        bands = resolve.bands_at(sfreq, wanted, spec.order or config.filter.order, key, notes)
        components.append(Component(spec, tuple(index.setdefault(b, len(index)) for b in bands)))
    return config.filter.filter(tuple(index), sfreq), tuple(components)


def _fill(config: RunConfig) -> Fill:
    specs = config.model.components()
    if not any(spec.reads_replicas for spec in specs):
        return Fill("none")
    fill = Fill.chosen(config.online.chosen_fill)
    for spec in specs:
        if fill.leaves_short and not spec.takes_any_length:
            raise FrdwError(needs_a_fill(spec.name))
    return fill


def needs_a_fill(name: str) -> str:
    return (
        f"online.fill=none (or online.replicate=false) needs a model that takes any length, and "
        f"{name} does not. Use another fill, or model=csp_transformer or model=csp_svm."
    )


def _candidates(config: RunConfig, settings: Settings, notes: list[str]) -> tuple[Settings, ...]:
    online, sfreq, n_trial = config.online, settings.sfreq, settings.trial_samples
    timing = SPLITS[config.split].cross_subject, online.step, online.given_min_samples
    neediest = max(config.model.components(), key=lambda spec: spec.min_window(sfreq))
    shortest, windows = neediest.min_window(sfreq), []
    if config.window == "auto":
        least = max(shortest, resolve.with_timing(settings, n_trial, *timing).min_samples)
        scaled = (at_rate(window, sfreq) for window in paper.WINDOWS)
        windows = [window for window in scaled if least <= window <= n_trial]
    windows = windows or [resolve.window_length(config.window, config.dataset, settings, notes)]
    if windows[0] < shortest:
        raise FrdwError(
            f"A window of {windows[0]} samples is too short for {neediest.name}, which needs "
            f"{shortest}. {resolve.how_to_lengthen(windows[0], n_trial)}."
        )
    return tuple(resolve.with_timing(settings, n, *timing, online.min_s) for n in windows)
