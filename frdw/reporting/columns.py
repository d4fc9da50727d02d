"""The columns that say which variant a row is about, and the notes that go with them."""

from frdw.reporting.faults import faults
from frdw.reporting.published import SUBJECTS, has_published
from frdw.reporting.table import Column
from frdw.reporting.variants import Study, Variant

STUDY = Column("study", "Data", heads_block=True)
VARIANT = [
    Column("model", "Model", heads_block=True),
    Column("aug", "Aug.", heads_block=True),
    Column("settings", "Settings", heads_block=True),
]
TRAINING = Column("training", "Training", heads_block=True)
REMARK = Column("remark", "Remark", heads_block=True)
N_SUBJECTS = Column("n_subjects", "Subjects", 0, heads_block=True)
N_SEEDS = Column("n_seeds", "Seeds", 0, heads_block=True)
_MOST_IMBALANCES = 3
_NOT_STRICT = (
    "Not strict: a causal filter that runs on brings in samples from before the window, which the "
    "ITR does not charge. To compare with the paper, run it with filter.restart=true."
)
_CALIBRATED = (
    "Calibrated: it learnt from the labels of its first test trials, which are not scored. The "
    "paper uses no test label, so such a figure cannot stand beside the paper's."
)
CROSS_VALIDATED = (
    "Cross-validation trains on later trials too, which flatters a signal that drifts. A later "
    "recording is the better test."
)


def describe(variant: Variant) -> dict[str, object]:
    return {
        "model": variant.model,
        "aug": variant.settings["aug"],
        "settings": variant.label(),
        "training": variant.training,
        "n_subjects": len(variant.subjects),
        "n_seeds": len(variant.seeds),
        "remark": remark(variant),
    }


def remark(*variants: Variant) -> str:
    remarks = []
    for variant in variants:
        remarks += variant_flags(variant)
        if has_published(variant) and variant.subjects != SUBJECTS:
            remarks.append("not the paper's nine subjects")
    return "; ".join(dict.fromkeys(filter(None, remarks)))


def variant_flags(variant: Variant) -> list[str]:
    """In a few words each, why its figures cannot be taken as they stand."""
    flags = [variant.coverage]
    flags += [f"frdw {run.record.frdw}: run it again" for run in variant.runs if faults(run)]
    flags.append("not strict" * (not variant.strict))
    flags.append("calibrated" * bool(variant.calibration))
    flags.append("unequal classes" * bool(_imbalances(variant)))
    return list(dict.fromkeys(filter(None, flags)))


def caveats(study: Study) -> list[str]:
    """What a table must say even when it is copied out of the report."""
    notes = []
    if not all(variant.strict for variant in study.every_variant):
        notes.append(_NOT_STRICT)
    if any(variant.calibration for variant in study.every_variant):
        notes.append(_CALIBRATED)
    if study.split == "cv":
        notes.append(CROSS_VALIDATED)
    unequal = list(dict.fromkeys(x for v in study.every_variant for x in _imbalances(v)))
    notes += unequal[:_MOST_IMBALANCES]
    if unequal[_MOST_IMBALANCES:]:
        notes.append("The table of all jobs has more such remarks on unequal classes.")
    if study.synthetic:
        notes.append("Results on synthetic data show that the code runs, not how it does on EEG.")
    return notes


def _imbalances(variant: Variant) -> list[str]:
    notes = [note for run in variant.counted_runs for note in run.record.notes]
    return [note for note in notes if note.kind == "imbalance"]
