"""The columns that say which variant a row is about, and the notes that go with them."""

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
        remarks.append(variant.coverage)
        if has_published(variant) and variant.subjects != SUBJECTS:
            remarks.append("not the paper's nine subjects")
    return "; ".join(dict.fromkeys(filter(None, remarks)))


def caveats(study: Study) -> list[str]:
    """What a table must say even when it is copied out of the report."""
    if study.synthetic:
        return ["Results on synthetic data show that the code runs, not how it does on EEG."]
    return []
