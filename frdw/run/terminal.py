"""What a run says in the terminal."""

import math
from typing import Any

import pandas as pd
from rich.console import Console
from rich.table import Table

from frdw.evaluation.summary import as_text

_COLUMNS = {
    "accuracy": ".3f",
    "decision_s": ".3f",
    "itr": ".2f",
    "itr_from_cue": ".2f",
    "itr_with_rest": ".2f",
}


class Terminal:
    def __init__(self, quiet: bool = False) -> None:
        self.console = Console(markup=False, highlight=False, emoji=False, quiet=quiet)

    def say(self, text: str) -> None:
        self.console.print(text, soft_wrap=True)

    def summary(
        self, means: dict[str, dict[str, float]], tests: list[dict[str, Any]], guessing: str | None
    ) -> None:
        if guessing:
            self.say(f"\n{guessing}")
        table = Table("strategy", box=None, pad_edge=False, collapse_padding=True)
        for name in (*_COLUMNS, "update_ms"):
            table.add_column(name, justify="right")
        for strategy, mean in means.items():
            cells = [format(mean[name], spec) for name, spec in _COLUMNS.items()]
            update_ms = mean["update_ms_mean"]
            table.add_row(strategy, *cells, "" if math.isnan(update_ms) else f"{update_ms:.2f}")
        self.console.print("", table, "")
        strategy, mean = list(means.items())[-1]  # the saved decoder's
        scores = as_text(pd.DataFrame([mean])).iloc[0].filter(["accuracy", "itr", "kappa", "auc"])
        spread = "" if math.isnan(mean["itr_sd"]) else " (mean ± SD over subjects)"
        line = f"{strategy}: {', '.join(f'{name} {text}' for name, text in scores.items())}{spread}"
        self.say(line if self.console.encoding.startswith("utf") else line.replace("±", "+/-"))
        for strategy, mean in means.items():
            if mean["unanswered"] > 0:
                self.say(
                    f"{strategy} gave no command in {mean['unanswered']:.1%} of trials, which "
                    f"count as wrong above. Its answers' accuracy: {mean['answered_accuracy']:.3f}."
                )
        if any(test["second"].endswith("best_fixed") for test in tests):
            self.say("best_fixed is the fixed window that did best on the validation trials.")
        for test in tests:
            verdict = f"p not defined: {test['undefined']}" if test["undefined"] else None
            self.say(
                f"{test['first']} - {test['second']}: {test['mean_difference']:+.2f} "
                f"{test['measure']}, " + (verdict or f"paired t-test p = {test['p']:.3f}")
            )
