"""Stopping rules against the best fixed window: each chosen on validation, then looked up."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

from frdw.errors import FrdwError
from frdw.evaluation.scores import VALIDATION
from frdw.evaluation.settings import Stop
from frdw.method.itr import Score
from frdw.method.stopping import StoppingRule
from frdw.method.table import ProbabilityTable, score_together
from frdw.method.tuning import best_fixed_window, tau_for_itr, with_best_length
from frdw.reporting.columns import VARIANT, caveats, describe
from frdw.reporting.curves import Lookup
from frdw.reporting.inference import compare, holm
from frdw.reporting.table import Column, Row, Table
from frdw.reporting.variants import Repeat, Study, Variant
from frdw.reporting.wording import MEASURES, STRATEGIES
from frdw.storage import safe_name

CONTROL, AS_RUN = "best fixed window", "as run"
_ALPHA = 0.05
_FIGURES = ("accuracy", "decision_s")
_COLUMNS = [
    *VARIANT,
    Column("strategy", "Strategy", heads_block=True),
    Column("clock", "Clock", heads_block=True),
    Column("rule", "Rule"),
    Column("accuracy", "Accuracy", 3),
    Column("decision_s", "Window (s)", 2),
    Column("itr", "Bits/min", 2),
    Column("mean_difference", "Over the fixed window", 2, signed=True),
    Column("p", "p", 3),
    Column("holm_p", "Holm p", 3),
    Column("remark", "Remark", heads_block=True),
]
_NOTES = (
    "Every length and threshold was chosen on the run's validation trials, for its clock, and then "
    "looked up in its test trials. Nothing was trained again, and these rules always answer. To "
    "pick a rule by this table is to choose on test trials.",
    "p is from a two-sided t-test against the best fixed window, paired by subject. Bold: at most "
    "0.05. Holm's correction is over one block of rules. With two classes a margin is a threshold.",
)


@dataclass(frozen=True)
class _Search:
    """How one run chooses on validation trials."""

    tables: list[ProbabilityTable]
    min_samples: int
    clock: str
    by_confidence: bool

    def rules(self) -> dict[str, StoppingRule]:
        kinds: dict[str, dict[str, Any]] = {
            "threshold": {},
            f"streak of {Stop.updates}": {"streak": Stop.updates},
        }
        if self.tables[0].probabilities.shape[-1] > 2:
            kinds["margin"] = {"margin": True}
        how = self.clock, self.by_confidence
        rules = {CONTROL: best_fixed_window(self.tables, self.min_samples, *how)}
        for name, kind in kinds.items():
            rule = StoppingRule(self.min_samples, math.nan, **kind)
            rules[name] = replace(rule, tau=tau_for_itr(self.tables, rule, *how))
        rules["threshold, start chosen"] = with_best_length(
            self.tables, rules["threshold"], *how, choose_tau=True
        )
        return rules


def rule_tables(study: Study, lookup: Lookup) -> Iterator[Table]:
    """One table. It has no rows for runs without tables of their validation trials."""
    rows = [row for variant in study.variants for row in _rows(variant, lookup)]
    title = f"Stopping rules against the best fixed window: {study.title}"
    yield Table(f"rules_{study.slug}", title, _COLUMNS, rows, [*_NOTES, *caveats(study)])


def _rows(variant: Variant, lookup: Lookup) -> list[Row]:
    strategy, clock = variant.dynamic[-1], variant.settings.get("online.clock", "itr")
    found: dict[str, dict[str, list[Mapping[str, float]]]] = defaultdict(lambda: defaultdict(list))
    for repeat in variant.repeats:
        if not (scores := _scores(variant, repeat, strategy, clock, lookup)):
            return []  # a part would pass for the whole
        for name, score in scores.items():
            found[name][repeat.subject].append(vars(score))
        found[AS_RUN][repeat.subject].append(repeat.scores[strategy])

    def by_subject(name: str, measure: str) -> dict[str, float]:
        return {s: fmean(seed[measure] for seed in seeds) for s, seeds in found[name].items()}

    rows = []
    for name in found:
        values = describe(variant) | {"strategy": STRATEGIES[strategy], "clock": MEASURES[clock]}
        values |= {key: fmean(by_subject(name, key).values()) for key in _FIGURES}
        values |= {"rule": name, "itr": fmean(by_subject(name, clock).values()), "p": math.nan}
        if name != CONTROL:
            test = compare(by_subject(name, clock), by_subject(CONTROL, clock)).test
            values |= {"mean_difference": test.mean_difference, "p": test.p}
        rows.append(Row(values, warning=bool(variant.gaps)))
    return with_holm(rows)


def with_holm(rows: list[Row]) -> list[Row]:
    """Add `holm_p` to the rows' `p`, and mark the small ones."""
    for row, corrected in zip(rows, holm([row.values["p"] for row in rows]), strict=True):
        row.values["holm_p"] = corrected
        row.bold |= {key for key in ("p", "holm_p") if row.values[key] <= _ALPHA}
        row.instead |= {key: "<0.001" for key in ("p", "holm_p") if row.values[key] < 0.001}
    return rows


def _scores(
    variant: Variant, repeat: Repeat, strategy: str, clock: str, lookup: Lookup
) -> dict[str, Score]:
    for run in repeat.runs:
        folder = run.path / "tables" / safe_name(repeat.subject)
        if not (path := folder / f"{strategy}{VALIDATION}.npz").exists():
            continue
        try:
            validation = ProbabilityTable.load(path)
            folds = ProbabilityTable.load(folder / f"{strategy}.npz").parts()
            # A fold has its own validation trials. Across subjects, all of theirs choose together.
            parts = validation.parts()
            sets = [[part] for part in parts] if len(folds) > 1 else [parts]
            by_confidence = variant.settings.get("online.calibrate") == "true"
            earliest = int(validation.lengths[0])
            chosen = [_Search(s, earliest, clock, by_confidence).rules() for s in sets]
            return {name: score_together(folds, [c[name] for c in chosen]) for name in chosen[0]}
        except (FrdwError, ValueError, IndexError, TypeError):
            lookup.problems.append(
                f"{run.name}: a table of subject {repeat.subject} is missing or damaged, so its "
                "stopping rules are not compared. Run its job again."
            )
    return {}
