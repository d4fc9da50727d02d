"""A run's results in Python."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from frdw.decoder.streaming import Decoder
from frdw.notes import Note

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Result:
    """What `evaluate` returns. The DataFrames have the CSV files' columns."""

    # Which strategies' accuracy cannot be told from guessing, if any. Printing shows it first.
    guessing: str | None = field(default=None, kw_only=True)
    results: "pd.DataFrame"  # a row for each subject and strategy
    decisions: "pd.DataFrame" = field(repr=False)  # and for each test trial
    tests: "pd.DataFrame" = field(repr=False)  # paired t-tests across subjects
    decoders: dict[str, Decoder] = field(repr=False)  # by subject
    notes: tuple[Note, ...]  # what the terminal would have said of the data and the scores
    validation_itr: float  # the mean over subjects: the figure to choose settings by
