"""Runs with equal settings as one variant, whose seeds are averaged within each subject."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean

from frdw.reporting import wording
from frdw.reporting.runs import Run, Scores
from frdw.reporting.settings import (
    Settings,
    has_other_rule,
    least_keys,
    settings_of,
    telling_keys,
    without,
)
from frdw.reporting.wording import count, known_first, listed, natural_order


@dataclass(frozen=True)
class Repeat:
    """One subject under one seed."""

    subject: str
    seed: str
    runs: tuple[Run, ...]  # all that hold these figures; the first counts
    superseded: tuple[Run, ...]  # older ones that hold other figures

    @property
    def scores(self) -> Scores:
        return self.runs[0].scores[self.subject]


@dataclass(frozen=True, eq=False)
class Variant:
    settings: Settings
    telling: tuple[str, ...]  # the keys that set it apart
    runs: tuple[Run, ...]
    repeats: tuple[Repeat, ...]
    least: tuple[str, ...] = ("model", "aug")  # the keys of its title

    @property
    def model(self) -> str:
        name = wording.MODELS.get(self.settings["model"], self.settings["model"])
        recipe = self.settings["recipe"]
        return name if recipe == "paper" else f"{name} (recipe {recipe})"

    def label(self, *omitted: str) -> str:
        return self._spelt(key for key in self.telling if key not in omitted)

    @property
    def title(self) -> str:
        """The least that tells it from the other variants of its study."""
        settings, recipe = self.settings, self.settings["recipe"]
        words = [f"recipe {recipe}" * (recipe != "paper")]
        words += [
            wording.MODELS.get(settings["model"], settings["model"]) * ("model" in self.least)
        ]
        words += [self._spelt(key for key in self.least if key != "model")]
        return ", ".join(filter(None, words))

    def _spelt(self, keys: Iterable[str]) -> str:
        return " ".join(f"{key}={self.settings.get(key, 'null')}" for key in keys)

    @cached_property
    def subjects(self) -> list[str]:
        return sorted({repeat.subject for repeat in self.repeats}, key=natural_order)

    @property
    def seeds(self) -> list[str]:
        return sorted({repeat.seed for repeat in self.repeats}, key=natural_order)

    @property
    def strategies(self) -> list[str]:
        shared = wording.STRATEGIES.keys()
        return [name for name in shared if all(name in repeat.scores for repeat in self.repeats)]

    @property
    def dynamic(self) -> list[str]:
        """The strategies that have a table of probabilities. The last is the saved decoder's."""
        return [name for name in self.strategies if name.endswith("frdw")]

    @property
    def stops_at_tau(self) -> bool:
        return not has_other_rule(self.settings)

    @property
    def strict(self) -> bool:
        """Whether a decision rests on its window's samples alone, as in the paper."""
        causal, restart = (self.settings.get(f"filter.{key}") for key in ("causal", "restart"))
        return causal != "true" or restart == "true"

    @property
    def calibration(self) -> int:
        """How many first test trials it learnt from."""
        return int(self.settings.get("calibration", 0))

    @property
    def unscored(self) -> int:
        """How many first test trials its figures leave out."""
        return max(self.calibration, int(self.settings.get("score_after", 0)))

    @property
    def counted_runs(self) -> list[Run]:
        """Those whose figures it shows."""
        return list(dict.fromkeys(run for repeat in self.repeats for run in repeat.runs))

    @cached_property
    def gaps(self) -> list[tuple[str, str]]:
        """Each subject and seed that some run planned and none delivered."""
        planned = {(subject, str(run.record.seed)) for run in self.runs for subject in run.lacking}
        gaps = planned - {(repeat.subject, repeat.seed) for repeat in self.repeats}
        return sorted(gaps, key=lambda gap: natural_order(gap[0]))

    @property
    def coverage(self) -> str:
        """Empty if all that was planned is there."""
        if not self.gaps:
            return ""
        planned = {subject for subject, _ in self.gaps} | set(self.subjects)
        if len(planned) > len(self.subjects):
            return f"incomplete: {len(self.subjects)} of {len(planned)} subjects"
        seeds = sorted({seed for _, seed in self.gaps}, key=natural_order)
        return f"incomplete: seed {listed(seeds)}"

    @property
    def training(self) -> str:
        """What it was allowed, for a model that trains by epochs."""
        settings, members = self.settings, self.mean("frdw", "members")
        if "trainer.max_epochs" not in settings:
            return ""
        parts = [] if math.isnan(members) else [count(round(members), "member")]
        parts.append(f"max {settings['trainer.max_epochs']} epochs")
        if settings.get("trainer.max_steps", "-1") != "-1":
            parts.append(f"max {settings['trainer.max_steps']} steps")
        if "trainer.limit_train_batches" in settings:
            parts.append(f"batch limit {settings['trainer.limit_train_batches']}")
        return ", ".join(parts)

    def shared_with(self, other: "Variant") -> "Variant":
        """Cut down to the subjects and seeds that the other has too."""
        theirs = {(repeat.subject, repeat.seed) for repeat in other.repeats}
        kept = tuple(repeat for repeat in self.repeats if (repeat.subject, repeat.seed) in theirs)
        return replace(self, repeats=kept)

    def by_subject(self, strategy: str, measure: str) -> dict[str, float]:
        values = defaultdict(list)
        for repeat in self.repeats:
            values[repeat.subject].append(repeat.scores[strategy][measure])
        return {subject: _mean(values[subject]) for subject in self.subjects}

    def mean(self, strategy: str, measure: str) -> float:
        return _mean(self.by_subject(strategy, measure).values())


@dataclass(frozen=True)
class Study:
    """The variants of one dataset and split: what one table or figure holds."""

    dataset: str
    split: str
    slug: str  # for file names and W&B keys
    variants: tuple[Variant, ...]
    ablations: tuple[tuple[Variant, Variant], ...]  # (without, with) replication at test time

    @property
    def title(self) -> str:
        dataset = wording.DATASETS.get(self.dataset, self.dataset)
        synthetic = self.dataset != "synthetic" and self.synthetic
        return (
            f"{dataset}{' (synthetic)' * synthetic}, {wording.SPLITS.get(self.split, self.split)}"
        )

    @property
    def synthetic(self) -> bool:
        targets = (variant.settings.get("dataset._target_", "") for variant in self.variants)
        return self.dataset == "synthetic" or any(name.endswith(".Synthetic") for name in targets)

    @property
    def every_variant(self) -> list[Variant]:
        return [*self.variants, *(ablated for ablated, _ in self.ablations)]


def make_studies(runs: Iterable[Run]) -> list[Study]:
    grouped: dict[frozenset[tuple[str, str]], list[Run]] = defaultdict(list)
    tested = [run for run in runs if run.tested]
    settings = {run: settings_of(run) for run in tested}
    for run in tested:
        if run.scores:
            grouped[without(settings[run])].append(run)
    for run in tested:
        if not run.scores:  # its defaults are not on record, so it joins what it could have been
            for key, members in grouped.items():
                if any(settings_of(run, like) == dict(key) for like in members):
                    members.append(run)
    by_study = defaultdict(list)
    for members in grouped.values():
        own = settings[members[0]]
        by_study[own["dataset"], own["split"]].append((own, members))
    studies: list[Study] = []
    for dataset, split in sorted(by_study, key=lambda k: (k[0], known_first(k[1], wording.SPLITS))):
        slug = unique_slug(f"{dataset[:40]}_{split}", [study.slug for study in studies])
        studies.append(Study(dataset, split, slug, *_variants(by_study[dataset, split])))
    return studies


def _variants(
    groups: Sequence[tuple[Settings, list[Run]]],
) -> tuple[tuple[Variant, ...], tuple[tuple[Variant, Variant], ...]]:
    """A variant without replication that has a twin with it belongs to the ablation alone."""
    key = "online.replicate"
    twins = {without(own, key) for own, _ in groups if own.get(key) == "true"}
    ablated = [g for g in groups if g[0].get(key) == "false" and without(g[0], key) in twins]
    main = [group for group in groups if group not in ablated]
    everyone = [own for own, _ in main]
    variants = sorted(
        (_variant(own, telling_keys(own, everyone), runs) for own, runs in main), key=_order
    )
    variants = [
        replace(v, least=tuple(least_keys(v.settings, v.telling, everyone))) for v in variants
    ]
    pairs = [
        (_variant(own, [*twin.telling, key], runs), twin)
        for twin in variants
        for own, runs in ablated
        if without(own, key) == without(twin.settings, key)
    ]
    return tuple(variants), tuple(pairs)


def _variant(settings: Settings, telling: list[str], runs: list[Run]) -> Variant:
    holders = defaultdict(list)
    for run in sorted(runs, key=lambda run: -run.modified):
        for subject in run.scores:
            holders[subject, str(run.record.seed)].append(run)
    repeats = []
    for (subject, seed), found in holders.items():
        same = [run for run in found if _agree(run.scores[subject], found[0].scores[subject])]
        same.sort(key=_timed_trials, reverse=True)  # they differ in their timings alone
        others = tuple(run for run in found if run not in same)
        repeats.append(Repeat(subject, seed, tuple(same), others))
    return Variant(settings, tuple(dict.fromkeys(telling)), tuple(runs), tuple(repeats))


def _agree(first: Scores, second: Scores) -> bool:
    return first.keys() == second.keys() and all(
        math.isclose(first[strategy][measure], second[strategy][measure])
        for strategy in first
        for measure in ("accuracy", "decision_s")
    )


def _timed_trials(run: Run) -> int:
    return run.record.config.get("online", {}).get("timed_trials", 0)


def _order(variant: Variant) -> tuple:
    settings = variant.settings
    return (
        known_first(settings["recipe"], ["paper"]),
        known_first(settings["model"], wording.MODELS),
        known_first(settings["aug"], wording.AUGS),
        natural_order(variant.label()),
    )


def unique_slug(text: str, taken: list[str]) -> str:
    stem = "".join(c if c.isascii() and c.isalnum() else "_" for c in text.lower())
    names = (stem, *(f"{stem}_{number}" for number in range(2, len(taken) + 2)))
    return next(name for name in names if name not in taken)


def _mean(values: Iterable[float]) -> float:
    defined = [value for value in values if not math.isnan(value)]
    return fmean(defined) if defined else math.nan
