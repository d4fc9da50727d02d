"""The variants that can be compared, because they have the same test trials."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import PureWindowsPath
from typing import Any

from frdw.reporting import wording
from frdw.reporting.loading.runs import Run
from frdw.reporting.loading.settings import data_settings, differences, without
from frdw.reporting.loading.variants import Variant, make_variants
from frdw.reporting.wording import known_first, listed, unique_slug


@dataclass(frozen=True)
class Study:
    """The variants that were tested on the same trials of the same recordings."""

    dataset: str
    split: str
    title: str
    stem: str  # in the names of its tables' files, which it shares with the dataset's other studies
    slug: str  # the stem, made unique
    variants: list[Variant]
    ablations: list[tuple[Variant, Variant]]  # (without, with) replication at test time

    @property
    def every_variant(self) -> list[Variant]:
        return [*self.variants, *(ablated for ablated, _ in self.ablations)]


def make_studies(runs: Iterable[Run]) -> list[Study]:
    """Group the runs into variants, and those by their data and split."""
    grouped: dict[Any, list[Variant]] = defaultdict(list)
    for variant in make_variants(runs):
        settings = variant.settings
        data = tuple(sorted(data_settings(settings).items()))
        split = known_first(settings["split"], wording.SPLITS)
        grouped[settings["dataset"], split, data, variant.classes].append(variant)
    studies: list[Study] = []
    stems: dict[tuple[str, str], str] = {}
    for (dataset, (_, split), data, classes), variants in sorted(grouped.items()):
        stem = unique_slug(f"{dataset[:40]}_{split}", list(stems.values()))
        stem = stems.setdefault((dataset, split), stem)
        slug = unique_slug(stem, [study.slug for study in studies])
        name = _data_name(variants[0])
        namesakes = [dict(key[2]) for key, each in grouped.items() if _data_name(each[0]) == name]
        details = differences(dict(data), namesakes)
        if any(key[2] == data and key[3] != classes for key in grouped):
            details = f"{details} classes {listed(classes)}".strip()
        title = f"{name} ({details})" if details else name
        is_untrained = split != "all" and all(variant.transferred for variant in variants)
        title += ", saved decoder" if is_untrained else f", {wording.SPLITS.get(split, split)}"
        studies.append(Study(dataset, split, title, stem, slug, *_with_ablations(variants)))
    return sorted(studies, key=lambda s: (s.dataset, known_first(s.split, wording.SPLITS), s.title))


def is_synthetic(variant: Variant) -> bool:
    target = variant.settings.get("dataset._target_", "")
    return variant.settings["dataset"] == "synthetic" or target.endswith(".Synthetic")


def _data_name(variant: Variant) -> str:
    """The dataset's name or, for `dataset=files`, those of its files."""
    name, data = variant.settings["dataset"], data_settings(variant.settings)
    paths: list[str] = []
    for key in ("train", "test"):
        if name == "files" and f"dataset.{key}" in data:
            given = variant.runs[0].record.config["dataset"][key]
            paths += given if isinstance(given, list) else [given]
    # A pattern says little without its folder. Windows paths are split at both kinds of slash.
    files = ["/".join(PureWindowsPath(str(p)).parts[-2 if "*" in str(p) else -1 :]) for p in paths]
    if name != "synthetic" and is_synthetic(variant):
        return f"{name} (synthetic)"
    return listed(files, 3) or wording.DATASETS.get(name, name)


def _with_ablations(variants: list[Variant]) -> tuple[list[Variant], list[tuple[Variant, Variant]]]:
    """A variant without replication that has a twin with it belongs to the ablation alone."""
    variants = [_told_apart(variant, variants) for variant in variants]
    key = "online.fill"
    twins = {without(v.settings, key): v for v in variants if v.settings.get(key) == "replicate"}
    pairs = [
        (variant, twins[without(variant.settings, key)])
        for variant in variants
        if variant.settings.get(key) == "none" and without(variant.settings, key) in twins
    ]
    return [variant for variant in variants if variant not in dict(pairs)], pairs


def _told_apart(variant: Variant, everyone: Sequence[Variant]) -> Variant:
    """Add the training files where they vary, and whatever parts two equal names."""
    namesakes = [v.settings for v in everyone if v.name == variant.name]
    files = {v.settings.get("dataset.train", "null") for v in everyone}
    if len(files) > 1:
        namesakes += [variant.settings | {"dataset.train": each} for each in files]
    details = differences(variant.settings, namesakes)
    name, changes = f"{variant.name} {details}", f"{variant.changes} {details}"
    return replace(variant, name=name.strip(), changes=changes.strip())
