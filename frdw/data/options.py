"""A DataModule's arguments, checked and turned into its trials."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from frdw.conventions.presets import preset
from frdw.conventions.schema import Count, CountOrZero, Positive, validated
from frdw.data import resolve
from frdw.data.cache import Cache
from frdw.data.prepared import PreparedData
from frdw.data.splits import SplitKind
from frdw.errors import FrdwError
from frdw.method.alignment import AlignmentChoice
from frdw.method.calibration import Calibration
from frdw.method.fill import FillChoice
from frdw.sources.base import Source

# The options that are resolved into the DataModule's `settings`.
RESOLVED = {"window", "step", "min_samples", "min_s", "fill"}


@dataclass(frozen=True)
class DataOptions:
    """What may differ between DataModules that share their trials."""

    window: Count | Literal["trial"] | None = None
    step: Count | None = None
    min_samples: Count | None = None
    min_s: Positive | None = None
    fill: FillChoice = "replicate"
    alignment: AlignmentChoice = "initial"
    n_ea: Count = 10
    ea_memory: Count = 30
    freeze_alignment: bool = False  # in the test, it stays at the training data's mean
    batch_size: Count = 64
    batch_info: bool = False
    retrain: bool = False
    bands: tuple[int, ...] | None = None
    seed: int = 0
    calibration: Calibration = 0
    score_after: CountOrZero = 0
    fold: CountOrZero | None = None  # the block that a cross-validation tests; unset, none


def find_subject(source: Source, subject: str | int | None, split: str) -> str:
    if not isinstance(source, Source):
        raise FrdwError(
            f"The dataset is a {type(source).__name__}. "
            "Make one with frdw.dataset, frdw.from_mne or frdw.from_arrays."
        )
    found = resolve.find_subjects(source, None if subject is None else [str(subject)])
    if len(found) > 1:
        raise FrdwError(f"{source.name} has {len(found)} subjects. Choose one with subject=.")
    if split == "loso":
        resolve.check_several_subjects(source)
    return found[0]


def prepare(
    source: Source,
    subject: str,
    kind: SplitKind,
    preprocess: Any,
    filter: Any,
    cache_dir: str | Path | None,
) -> PreparedData:
    steps = validated(resolve.PreprocessOptions, dict(preprocess or {}), "preprocess.")
    given = validated(resolve.FilterOptions, preset("filter", filter, "zero_phase"), "filter.")
    subjects = source.subjects() if kind.cross_subject else (subject,)
    settings = resolve.trial_settings(source, source.layout(subjects), steps, [])
    bands = resolve.bands_at(settings.sfreq, given.bands, given.order, "filter", [])
    settings = replace(settings, filter=given.filter(bands, settings.sfreq))
    cache = Cache.at(cache_dir) if cache_dir else None
    return PreparedData(source, subjects, settings, cache, whole=not kind.tests)
