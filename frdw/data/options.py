"""A DataModule's arguments, checked and turned into its trials."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from frdw.conventions.presets import preset
from frdw.conventions.schema import Count, Positive, validated
from frdw.data import plan
from frdw.data.cache import Cache
from frdw.data.plan import CountOrZero
from frdw.data.prepared import PreparedData
from frdw.data.splits import SplitKind
from frdw.data.trials import Cut
from frdw.errors import FrdwError
from frdw.sources.base import Source


@dataclass(frozen=True)
class Options:
    """What may differ between DataModules that share their trials."""

    window: Count | Literal["trial"] | None = None
    step: Count | None = None
    min_samples: Count | None = None
    min_s: Positive | None = None
    alignment: Literal["initial", "running"] | None = "initial"
    n_ea: Count = 10
    ea_memory: Count = 30
    batch_size: Count = 64
    retrain: bool = False
    bands: tuple[int, ...] | None = None
    seed: int = 0
    calibration: CountOrZero = 0
    score_after: CountOrZero = 0
    fold: CountOrZero | None = None  # the block that a cross-validation tests; unset, none
    # For a Trainer whose work is all done in hooks, as a simulation's is. It must be handed a
    # batch, and a real one would take all the trials into memory.
    idle: bool = False


def find_subject(source: Source, subject: str | int | None, split: str) -> str:
    if not isinstance(source, Source):
        raise FrdwError(
            f"The dataset is a {type(source).__name__}. "
            "Make one with frdw.dataset, frdw.from_mne or frdw.from_arrays."
        )
    found = plan.find_subjects(source, None if subject is None else [str(subject)])
    if len(found) > 1:
        raise FrdwError(f"{source.name} has {len(found)} subjects. Choose one with subject=.")
    if split == "loso":
        plan.check_several_subjects(source)
    return found[0]


def prepare(
    source: Source, subject: str, kind: SplitKind, filter: Any, cache_dir: str | Path | None
) -> PreparedData:
    settings = validated(plan.FilterSettings, preset("filter", filter, "zero_phase"), "filter.")
    subjects = source.subjects() if kind.cross_subject else (subject,)
    layout = source.layout(subjects)
    bands = plan.bands_at(layout.sfreq, settings.bands, settings.order, "filter", [])
    cut = Cut(*plan.trial_span(source, layout, []), settings.design(bands, layout.sfreq))
    cache = Cache.at(cache_dir) if cache_dir else None
    return PreparedData(source, layout, subjects, cut, cache, whole=not kind.tests)
