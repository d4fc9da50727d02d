"""A DataFrame with a title and notes, and how readers see each of its columns."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from frdw.evaluation.statistics import ALPHA
from frdw.reporting.loading.variants import Variant
from frdw.reporting.wording import MEASURES, MODELS, STRATEGIES, natural_order

Row = dict[str, Any]
VARIANT = "model aug settings"  # in CSV files. Readers see the variant's name instead.
_P, _COUNT = "p", ".0f"
# Each number's heading and format, by its name in CSV and W&B. Any other column is text.
_NUMBERS = {
    **{clock: (words, ".1f") for clock, words in MEASURES.items()},
    "accuracy": ("Accuracy", ".3f"),
    "decision_s": ("Time (s)", ".2f"),
    "kappa": ("Kappa", ".2f"),
    "auc": ("AUC", ".2f"),
    "recall": ("Recall", ".3f"),
    "precision": ("Precision", ".3f"),
    "f1": ("F1", ".3f"),
    "rank": ("Rank", _COUNT),
    "n_subjects": ("Subjects", _COUNT),
    "n_seeds": ("Seeds", _COUNT),
    "n_trials": ("Trials", _COUNT),
    "calibration": ("Calibration trials", _COUNT),
    "score_after": ("Scored after trial", _COUNT),
    "gain_percent": ("Gain (%)", "+.1f"),
    "change": ("Change (%)", "+.1f"),
    "accuracy_change": ("Accuracy change", "+.3f"),
    "unanswered": ("No answer", ".3f"),
    "answered_accuracy": ("Accuracy if answered", ".3f"),
    "chance_accuracy": ("Guessing reaches", ".3f"),
    "validation_itr": ("Validation ITR", ".2f"),
    "update_ms_mean": ("Mean (ms)", ".2f"),
    "update_ms_sd": ("SD (ms)", ".2f"),
    "update_ms_p99": ("99th percentile (ms)", ".2f"),
    "update_over_budget": ("Share over budget", ".3f"),
    "mean_difference": ("Difference", "+.2f"),
    "t": ("t", ".2f"),
    "p": ("Uncorrected p", _P),
    "holm_p": ("Corrected p", _P),
    "wilcoxon_p": ("Uncorrected Wilcoxon p", _P),
    "wilcoxon_holm_p": ("Corrected Wilcoxon p", _P),
    "effect": ("Effect size", ".2f"),
    **dict.fromkeys(("low", "effect_low"), ("95% from", ".2f")),
    **dict.fromkeys(("high", "effect_high"), ("95% to", ".2f")),
}


@dataclass(frozen=True)
class Cell:
    text: str
    bold: bool = False


@dataclass(frozen=True)
class Column:
    heading: str
    numeric: bool
    cells: list[Cell]


@dataclass
class Table:
    """`kind` begins the names of its files."""

    kind: str
    title: str
    frame: pd.DataFrame
    columns: list[str]  # of its CSV file
    shown: list[str]
    notes: list[str]
    in_blocks: bool  # whether a variant's rows stand under a heading with its name
    formats: dict[str, tuple[str, str]]  # headings and formats that only this table has
    bold: set[tuple[int, str]] = field(default_factory=set)  # rows and columns

    def embolden_best(self, key: str, rows: pd.Series | None = None, by: str = "") -> None:
        """Mark the highest of a column among `rows`, or in each group that column `by` makes."""
        frame = self.frame if rows is None else self.frame[rows]
        rounded = frame[key].round(int(self._format(key)[1][-2]))  # as readers see it
        for _, values in rounded.groupby(frame[by]) if by else [("", rounded)]:
            if values.max() > values.min():
                self.bold |= {(row, key) for row in values.index[values == values.max()]}

    def exported(self) -> pd.DataFrame:
        """The CSV file's columns."""
        frame = self.frame.reindex(columns=self.columns)
        counts = [key for key in self.columns if self._format(key)[1] == _COUNT]
        return frame.assign(
            **{key: frame[key].astype(float).round().astype("Int64") for key in counts}
        )

    def formatted(self) -> list[Column]:
        """The columns as readers see them, without those that are empty throughout."""
        rows, columns = self.frame.to_dict("records"), []
        for key in self.shown:
            heading, spec = self._format(key)
            cells = [self._cell(i, row, key, spec) for i, row in enumerate(rows)]
            if any(cell.text for cell in cells):
                columns.append(Column(heading, bool(spec), cells))
        return columns

    def blocks(self) -> list[tuple[str, list[int]]]:
        """Each heading with the numbers of its rows. Without blocks the one heading is empty."""
        if not self.in_blocks:
            return [("", list(self.frame.index))]
        groups = self.frame.groupby("label", sort=False)
        return [(label, list(rows.index)) for label, rows in groups]

    def _format(self, key: str) -> tuple[str, str]:
        if key.startswith("published_"):
            heading, spec = self._format(key.removeprefix("published_"))
            return f"Paper: {heading}", ".2f" if key.endswith("accuracy") else spec
        return (
            self.formats.get(key) or _NUMBERS.get(key) or (key.replace("_", " ").capitalize(), "")
        )

    def _cell(self, number: int, row: Row, key: str, spec: str) -> Cell:
        value = row.get(key)
        if value is None or pd.isna(value):
            return Cell("")
        if spec == _P:
            is_small = value <= ALPHA and key.endswith("holm_p")
            return Cell("<0.001" if value < 0.001 else f"{value:.3f}", is_small)
        if not spec:
            return Cell(str(value))
        text = format(value, spec.replace(".", "z."))
        if pd.notna(row.get(f"{key}_sd")):
            text += f" ± {row[f'{key}_sd']:{spec}}"
        return Cell(text, (number, key) in self.bold)


def make_table(
    kind: str,
    title: str,
    rows: Iterable[Row],
    columns: str,
    *notes: str,
    shown: str = "",
    formats: dict[str, tuple[str, str]] | None = None,
) -> Table:
    """`columns` and `shown` are keys between spaces. Unset, readers see all columns.

    A table whose columns begin with VARIANT is in blocks.
    """
    keys, in_blocks = columns.split(), columns.startswith(VARIANT)
    in_heading = [*VARIANT.split(), "training", "remark", "n_seeds"] if in_blocks else []
    visible = shown.split() or [key for key in keys if key not in in_heading]
    keys += ["variant"] if in_blocks else []
    frame, notes = pd.DataFrame(list(rows)), tuple(filter(None, notes))
    return Table(kind, title, frame, keys, visible, list(notes), in_blocks, formats or {})


def make_subjects_table(
    kind: str, title: str, rows: list[Row], subjects: Iterable[str], spec: str
) -> Table:
    """A table of `subjects_row`s."""
    formats = {f"subject {name}": (name, spec) for name in sorted(subjects, key=natural_order)}
    formats["mean"] = ("Mean ± SD" if len(formats) > 1 else "Mean", spec)
    table = make_table(kind, title, rows, f"{VARIANT} remark strategy", formats=formats)
    table.columns[-1:-1] = [*formats, "mean_sd"]
    table.shown += formats
    return table


def subjects_row(variant: Variant, strategy: str, scores: pd.Series) -> Row:
    row = describe(variant, strategy) | scores.add_prefix("subject ").to_dict()
    return row | {"mean": scores.mean(), "mean_sd": scores.std()}


def describe(variant: Variant, strategy: str | None = None) -> Row:
    """The columns that say what a row is about."""
    settings = variant.settings
    model = MODELS.get(settings["model"], settings["model"])
    unnamed = [v for key, v in variant.training_by_key.items() if f"{key}=" not in variant.name]
    details = "; ".join(filter(None, [", ".join(unnamed), *variant.remarks]))
    return {
        "variant": variant.name,
        "label": f"{variant.name} ({details})" if details else variant.name,
        "model": model
        if settings["recipe"] == "paper"
        else f"{model} (recipe {settings['recipe']})",
        "aug": settings["aug"],
        "settings": variant.changes,
        "training": variant.training,
        "n_subjects": len(variant.subjects),
        "n_seeds": len(variant.seeds),
        "remark": "; ".join(variant.remarks),
        "strategy": STRATEGIES[strategy or variant.strategy],
    }
