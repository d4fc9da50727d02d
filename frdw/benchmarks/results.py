"""Measurements as medians, ratios and verdicts, and as a table."""

from dataclasses import dataclass

import numpy as np

from frdw.benchmarks.catalogue import ROWS, Target

COLUMNS = (
    *("row", "shape", "device", "unit", "ours", "p99", "baseline", "p99"),
    *("ratio", "target", "met"),
)


@dataclass(frozen=True)
class Spread:
    median: float
    p99: float  # of a few samples, little but their largest
    n: int

    @classmethod
    def of(cls, samples: list[float]) -> "Spread":
        return cls(float(np.median(samples)), float(np.percentile(samples, 99)), len(samples))


@dataclass(frozen=True)
class Result:
    row: str
    case: str
    shape: str
    device: str
    unit: str
    ours: Spread
    baseline: Spread | None
    ratio: float | None  # of the medians, the way round that the row's target has it
    target: Target | None
    met: bool | None
    difference: float | None


def judge(target: Target, ours: Spread, baseline: Spread | None) -> tuple[float | None, bool]:
    """The ratio, if there is a baseline, and whether the target is met."""
    if baseline is None:
        return None, ours.median <= target.bound
    if target.measure == "speedup":
        return baseline.median / ours.median, baseline.median / ours.median >= target.bound
    return ours.median / baseline.median, ours.median / baseline.median <= target.bound


def table(results: list[Result], markdown: bool) -> str:
    rows = [COLUMNS, *map(_cells, results)]
    if markdown:
        rows.insert(1, ("---",) * len(COLUMNS))
        return "\n".join(f"| {' | '.join(row)} |" for row in rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _cells(result: Result) -> tuple[str, ...]:
    measure, target = ROWS[result.row].target.measure, ""
    if result.target is not None:
        bound = f"{result.target.bound:g}"
        target = f"{bound}x" if measure == "speedup" else f"<= {bound}{'x' * (measure == 'cost')}"
    ratio = ""
    if result.ratio is not None:
        decimals = 1 if measure == "speedup" and result.ratio >= 2 else 2
        ratio = f"{result.ratio:.{decimals}f}x {'faster' if measure == 'speedup' else 'time'}"
    return (
        f"{result.row} ({result.case})" if result.case else result.row,
        *(result.shape, result.device, result.unit),
        *_figures(result.ours),
        *_figures(result.baseline),
        *(ratio, target, {True: "yes", False: "NO", None: ""}[result.met]),
    )


def _figures(spread: Spread | None) -> tuple[str, str]:
    if spread is None:
        return "", ""
    return _figure(spread.median), _figure(spread.p99) if spread.n > 1 else ""


def _figure(value: float) -> str:
    return f"{value:.0f}" if value >= 99.95 else f"{value:#.3g}"
