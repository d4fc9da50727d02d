"""A run's results in Python: `Result` and `load`."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import pandas as pd

from frdw.decoder.streaming import Decoder
from frdw.errors import FrdwError
from frdw.evaluation import summary
from frdw.notes import Note
from frdw.reporting.loading.jobs import find_jobs
from frdw.reporting.loading.runs import Run
from frdw.reporting.loading.settings import (
    Settings,
    as_typed,
    data_settings,
    differences,
    name_of,
    settings_of,
)
from frdw.reporting.loading.studies import make_studies
from frdw.reporting.loading.variants import Variant, make_variants
from frdw.reporting.statistics.guessing import guessing
from frdw.reporting.statistics.ranking import rank
from frdw.reporting.wording import count, listed, natural_order
from frdw.run.folder import DECISION_COLUMNS, SELF_PACED_MEASURES, TEST_COLUMNS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Result:
    """One experiment's results, from `evaluate` or `load`.

    Attributes
    ----------
    results : DataFrame
        The rows of results.csv: one for each subject and strategy, and for each seed.
    decisions : DataFrame
        The rows of decisions.csv: one for each test trial too. Several seeds add a column `seed`.
    tests : DataFrame
        Paired t-tests of the strategies, across subjects.
    decoders : mapping of str to Decoder
        By subject.
    notes : tuple of Note
        What the terminal said of the data and the scores.
    validation_itr : float
        The mean over subjects: the figure to choose settings by.
    guessing : str or None
        Which strategies' accuracy cannot be told from guessing, if any.
    """

    guessing: str | None = field(default=None, kw_only=True)
    results: pd.DataFrame
    decisions: pd.DataFrame
    tests: pd.DataFrame
    decoders: Mapping[str, Decoder]
    notes: tuple[Note, ...]
    validation_itr: float
    _runs: tuple[Run, ...] = field(default=(), kw_only=True)

    def summary(self, by: str = "strategy") -> pd.DataFrame:
        """Give the scores of each strategy, or of each subject, session or class.

        Parameters
        ----------
        by : "strategy", "subject", "session" or "class"
            By strategy, a score is the mean over subjects. Its `_sd` is the SD over subjects, and
            its `_sd_seeds` the SD of that mean over seeds. By subject or session, the seeds are
            averaged. By class, there are recall, precision and F1 over all trials.

        Returns
        -------
        DataFrame
            Indexed by the strategy, and then by the subject, the subject and session, or the class.

        Examples
        --------
        >>> data = frdw.dataset("synthetic", n_subjects=2, n_train=40, n_test=20)
        >>> result = frdw.evaluate(data, model="csp_svm", aug="none")
        >>> result.summary()[["itr", "itr_sd"]].index.tolist()
        ['fw', 'fw_short', 'best_fixed', 'frdw']
        """
        if self._self_paced:
            from frdw.reporting import self_paced

            is_mean = one_of("by", by, ["strategy", "subject"]) == "strategy"
            return (self_paced.summarize if is_mean else self_paced.by_subject)(self._self_paced)
        variant = self._variant
        if by == "strategy":
            return summary.summarize(self.results)
        if by == "subject":
            return summary.by_subject(self.results)[["n_trials", *summary.MEASURES]]
        if by == "class":
            return summary.by_class(self._trials(), variant.classes)
        one_of("choice of by=", by, ["strategy", "subject", "session", "class"])
        if self._trials().session.isna().all():
            raise FrdwError("This run did not record its trials' sessions. Run the job again.")
        return summary.by_session(
            self.decisions, variant.classes, variant.runs[0].record.sfreq or 1
        )

    def confusion(self, strategy: str | None = None, subject: Any = None) -> pd.DataFrame:
        """Count the test trials of each class by their prediction.

        Parameters
        ----------
        strategy : str, optional
            Unset, that of the saved decoders: "frdw", or "ea_frdw" across subjects.
        subject : str or int, optional
            Unset, all subjects are summed.

        Returns
        -------
        DataFrame
            A row for each label and a column for each prediction. If some trials gave no command,
            the last column counts them.
        """
        variant, trials = self._variant, self._trials()
        strategy = one_of("strategy", strategy or variant.strategy, variant.strategies)
        if subject is not None:
            trials = trials[trials.subject == one_of("subject", str(subject), variant.subjects)]
        return summary.confusion(trials[trials.strategy == strategy], variant.classes)

    def plot(self, kind: str = "overview") -> "Figure":
        """Draw one of the report's plots.

        Parameters
        ----------
        kind : str
            "overview" is accuracy against decision time, beside what guessing scores. The others
            are "confusion", "accuracy_time", "paired", "tau", "min_samples" and "decision_times".
            A self-paced run has only "overview", which is hits against false commands.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it.
        """
        from frdw.reporting.plots.figure import COLOURS
        from frdw.reporting.plots.variants import PLOTS

        if self._self_paced:
            from frdw.reporting.self_paced import hits_plot

            one_of("kind", kind, ["overview"])
            return hits_plot([self._self_paced], "self_paced").figure()
        colours = {self._variant.name: COLOURS[0]}
        draw = PLOTS[one_of("kind", kind, list(PLOTS))]
        plots = draw(rank(make_studies(self._runs)[0]), colours)
        if not plots:
            raise FrdwError(f"This run's files do not give the plot {kind!r}. See docs/report.md.")
        return plots[0].figure()

    def rescore(
        self, *, online: Mapping[str, Any] | None = None, stop: Any = None, **keys: Any
    ) -> "Result":
        """Score the same trials under another stopping rule. Nothing is trained or written.

        The decisions are looked up in the stored probabilities, so no recording is needed. Choose
        between rules by `validation_itr`: to choose by the test scores inflates them.

        Parameters
        ----------
        online : dict, optional
            Any of `tau`, `min_samples`, `abstain`, `accuracy`, `clock` and `rest_s`, as in the
            config. "auto" chooses on the stored validation trials. The others stay the run's.
        stop : str, dict or callable, optional
            As for `evaluate`. A run with a custom rule needs it again here.
        **keys
            `online`'s keys in `evaluate`'s other spelling, such as `online__tau=0.8`.

        Returns
        -------
        Result
            It has no decoders, and keeps the run's update times.

        Examples
        --------
        >>> data = frdw.dataset("synthetic", n_subjects=2, n_train=40, n_test=20)
        >>> result = frdw.evaluate(data, model="csp_svm", aug="none")
        >>> float(result.rescore(online={"tau": 0.9}).results.tau.max())
        0.9
        """
        from frdw.api.rescoring import online_keys, rescored

        runs = dict.fromkeys(holders[0] for holders in self._variant.repeats.values())
        changes = online_keys({} if online is None else online, keys)
        return result_of([rescored(run, changes, stop) for run in runs], {})

    def __repr__(self) -> str:
        table = self._overview()
        return "\n".join([*self._heading(), *([] if table is None else [table.to_string()])])

    def _repr_html_(self) -> str:
        table = self._overview()
        lines = "".join(f"<p>{escape(line)}</p>" for line in self._heading())
        return lines + ("" if table is None else table.to_html())

    def _heading(self) -> list[str]:
        if self._self_paced:
            subjects = count(len(self._self_paced.subjects), "subject")
            title = f"Result of {self._self_paced.name}: {subjects}"
            return [self.guessing, title] if self.guessing else [title]
        if self.results.empty or not self._runs:
            decoders = count(len(self.decoders), "decoder")
            if self._runs and self._runs[0].is_self_paced:
                hits = self._runs[0].record.validation_hits
                return [f"Result: {decoders}" + (f", validation hits {hits:.2f}" if hits else "")]
            return [f"Result: {decoders}, validation ITR {self.validation_itr:.2f}"]
        variant = self._variant
        sizes = f"{count(len(variant.subjects), 'subject')}, {count(len(variant.seeds), 'seed')}"
        title = f"Result of {variant.label} on {make_studies(self._runs)[0].title}: {sizes}"
        return [self.guessing, title] if self.guessing else [title]

    def _overview(self) -> pd.DataFrame | None:
        if self._self_paced:
            return self.summary()[list(SELF_PACED_MEASURES)].round(2)
        return None if self.results.empty else summary.as_text(summary.summarize(self.results))

    @cached_property
    def _self_paced(self) -> Variant | None:
        return next(iter(make_variants(self._runs, self_paced=True)), None)

    @cached_property
    def _variant(self) -> Variant:
        if self._self_paced:
            raise FrdwError(
                "This needs cued trials, and the run is self-paced. It has summary(), plot() and "
                "a row of `decisions` for each command."
            )
        variants = make_variants(self._runs)
        if not variants:
            raise FrdwError("This run scored no test trial, so it has no results to show.")
        return variants[0]

    def _trials(self) -> pd.DataFrame:
        if self.decisions.empty or not self._variant.classes:
            raise FrdwError("This needs the run's decisions.csv and run.json, and one is missing.")
        return self.decisions


def load(*folders: str | PathLike[str], trust: Iterable[str] = ()) -> Result:
    """Read a run's folder, as any release of frdw wrote it.

    Parameters
    ----------
    *folders : path
        A run. Several runs, or a sweep, make one result if they differ only in their seeds and
        subjects.
    trust : list of str
        As for `Decoder.load`. A decoder is opened only when it is asked for.

    Returns
    -------
    Result
        With several seeds, `decoders` has those of the first run of each subject.

    Examples
    --------
    >>> data = frdw.dataset("synthetic", n_subjects=2, n_train=40, n_test=20)
    >>> _ = frdw.evaluate(data, model="csp_svm", aug="none", out="outputs/svm")
    >>> frdw.load("outputs/svm").confusion().shape
    (2, 2)
    """
    if not folders or not all(isinstance(folder, str | PathLike) for folder in folders):
        raise FrdwError("frdw.load takes a run's folder, or several: frdw.load(first, second).")
    jobs = [job for folder in folders for job in find_jobs(Path(folder).expanduser())]
    runs = [job.run for job in jobs if job.run]
    variants = make_variants(runs) + make_variants(runs, self_paced=True)
    if len(variants) > 1 or (len(runs) > 1 and not variants):
        examples = {v.runs[0]: v.settings for v in variants} or {r: settings_of(r) for r in runs}
        apart = _told_apart(examples)
        raise FrdwError(
            f"These are different experiments: {listed(apart, 4)}. Load one at a time, and set "
            "them against each other with frdw.compare."
        )
    if not runs:
        raise FrdwError(f"{jobs[0].name} has no results: it is {jobs[0].status}.")
    runs = list(variants[0].runs) if variants else runs
    result = result_of(runs, _SavedDecoders(runs, tuple(trust)))
    problems = [f"{job.name}: {job.status}. {job.detail}".strip() for job in jobs if job.wanting]
    for run in runs:
        problems += [f"{run.name}: {problem}" for problem in run.problems]
        problems += [f"Run {run.name} again: in frdw {run.record.frdw}, {x}." for x in run.faults]
    for problem in problems:
        warnings.warn(problem, stacklevel=2)
    return result


def _told_apart(runs: dict[Run, Settings]) -> list[str]:
    """Each folder with the first thing that parts them: other defaults follow from that."""
    data = [data_settings(settings) for settings in runs.values()]
    ways = (
        [f"dataset={run.record.dataset}" for run in runs],
        [f"classes={as_typed(list(run.record.classes))}" for run in runs],
        [differences(own, data) for own in data],
        [f"split={run.record.split}" for run in runs],
        [name_of(run, own)[0] if run.record.subjects else run.status for run, own in runs.items()],
        [differences(own, runs.values()) for own in runs.values()],
    )
    texts = next((way for way in ways if len(set(way)) > 1), ["no test trials"] * len(runs))
    return [f"{run.path} ({text})" for run, text in zip(runs, texts, strict=True)]


def result_of(runs: list[Run], decoders: Mapping[str, Decoder]) -> Result:
    """Make the result of runs that differ at most in their seeds and subjects."""
    results, decisions, doubt = runs[0].results, pd.DataFrame(columns=list(DECISION_COLUMNS)), None
    tests: list[dict[str, Any]] = []
    for variant in make_variants(runs) + make_variants(runs, self_paced=True):
        results = variant.results
        if variant.decisions is not None:
            decisions = variant.decisions.drop(columns=[] if variant.seeds[1:] else "seed")
        if runs[0].is_self_paced:
            doubt = variant.noted_guessing
            continue
        tests = summary.paired_tests(results.to_dict("records"), variant.clock)
        found = {name: guessing(variant, "itr", name).test for name in variant.strategies}
        doubt = summary.guessing_note({name: test for name, test in found.items() if test})
    notes = tuple(dict.fromkeys(note for run in runs for note in run.record.notes))
    itrs = [run.record.validation_itr for run in runs for _ in run.record.subjects]
    validation_itr = (
        runs[0].record.validation_itr if len(runs) == 1 else pd.Series(itrs, dtype=float).mean()
    )
    validation_itr = math.nan if validation_itr is None else float(validation_itr)
    table = pd.DataFrame(tests, columns=list(TEST_COLUMNS))
    return Result(
        results,
        decisions,
        table,
        decoders,
        notes,
        validation_itr,
        guessing=doubt,
        _runs=tuple(runs),
    )


def one_of(parameter: str, given: str, allowed: Iterable[str]) -> str:
    """Return an argument, or refuse it with the choices that there are."""
    if given not in allowed:
        raise FrdwError(
            f"There is no {parameter} {given!r} here. Choose from: {listed(allowed, 20)}."
        )
    return given


class _SavedDecoders(Mapping[str, Decoder]):
    """The decoders in runs' folders, each opened when it is first asked for."""

    def __init__(self, runs: list[Run], trust: tuple[str, ...]) -> None:
        self._trust = trust
        self._opened: dict[str, Decoder] = {}
        self._folders: dict[str, Path] = {}
        for run in runs:
            for index in run.path.glob("decoders/*/decoder.json") if run.path else ():
                self._folders.setdefault(unquote(index.parent.name), index.parent)

    def __getitem__(self, subject: str) -> Decoder:
        if subject not in self._opened:
            self._opened[subject] = Decoder.load(self._folders[subject], self._trust)
        return self._opened[subject]

    def __contains__(self, subject: object) -> bool:
        return subject in self._folders

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._folders, key=natural_order))

    def __len__(self) -> int:
        return len(self._folders)

    def __repr__(self) -> str:
        return f"<saved decoders of subjects {list(self)}>"
