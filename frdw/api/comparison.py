"""`compare`: results against each other, paired by subject."""

import warnings
from collections.abc import Mapping
from itertools import combinations
from os import PathLike

import pandas as pd

from frdw.api.result import Result, load, one_of
from frdw.errors import FrdwError
from frdw.evaluation import summary
from frdw.evaluation.statistics import compare_paired, holm
from frdw.method.self_paced import STRATEGY
from frdw.reporting.loading.settings import data_settings
from frdw.reporting.loading.variants import Variant
from frdw.reporting.statistics.ranking import shared_clock
from frdw.reporting.wording import listed, natural_order

_RECORDINGS = ("dataset", "dataset._target_", "dataset.train", "dataset.test")


def compare(
    results: Mapping[str, Result | str | PathLike[str]],
    measure: str | None = None,
    strategy: str | None = None,
) -> pd.DataFrame:
    """Test each result against each other, paired by subject.

    A pair is compared on the subjects that both have, with the seeds averaged within each. Results
    on different recordings or classes are refused, and so is "itr_with_rest" under different
    `online.rest_s`. Other test trials of the same recordings give a warning.

    Parameters
    ----------
    results : dict
        Two or more results, or their folders, by a name of your choice.
    measure : str, optional
        A score of results.csv, such as "accuracy". Unset, it is "itr", unless all results were
        tuned for the same other `online.clock`. Self-paced results are compared only with each
        other, and by "hits" unless this says otherwise.
    strategy : str, optional
        Unset, each result counts by its saved decoders: "frdw", or "ea_frdw" across subjects.

    Returns
    -------
    DataFrame
        A row for each pair. `difference` is the `first`'s mean less the `second`'s, with its 95%
        interval from `low` to `high`. `p` is the two-sided paired t-test's, and `p_holm` is
        corrected over the rows. `wilcoxon_p` is uncorrected, and `effect` is Cohen's dz. `remark`
        names the subjects left out, and what else makes the comparison unequal.

    Examples
    --------
    >>> data = frdw.dataset("synthetic", n_train=40, n_test=20)
    >>> runs = {aug: frdw.evaluate(data, model="csp_svm", aug=aug) for aug in ("fr", "none")}
    >>> frdw.compare(runs)[["first", "second", "n_subjects"]].values.tolist()
    [['fr', 'none', 3]]
    """
    if not isinstance(results, Mapping) or len(results) < 2:
        raise FrdwError('frdw.compare takes a dict of two or more results: {"a": one, "b": other}.')
    loaded = {name: r if isinstance(r, Result) else load(r) for name, r in results.items()}
    is_self_paced = any(each._self_paced for each in loaded.values())
    variants = {name: each._self_paced or each._variant for name, each in loaded.items()}
    if is_self_paced:
        measure, scores = _self_paced_scores(loaded, measure, strategy)
    else:
        clock = shared_clock([*variants.values()])
        measure = one_of("measure", measure or clock, summary.MEASURES)
        for variant in variants.values() if strategy else ():
            one_of("strategy", str(strategy), list(variant.summary.index))
        scores = {name: variant.scores(measure, strategy) for name, variant in variants.items()}
    rows = []
    for (first, a), (second, b) in combinations(variants.items(), 2):
        remarks = _inequalities(f"{first} and {second}", a, b, measure)
        test = compare_paired(scores[first], scores[second])
        if is_self_paced and measure != "false_per_min":
            rates = [loaded[name].summary().false_per_min.iloc[0] for name in (first, second)]
            remarks.append(f"at {rates[0]:.1f} and {rates[1]:.1f} false commands a minute")
        if test["undefined"]:
            remarks.append(f"p is not defined: {test['undefined']}")
        names = {"first": first, "second": second, "measure": measure}
        rows.append(names | test | {"remark": "; ".join(remarks)})
    table = pd.DataFrame(rows).rename(columns={"mean_difference": "difference"})
    table["p_holm"] = holm(table.p.tolist())
    figures = ["difference", "low", "high", "t", "p", "p_holm", "wilcoxon_p", "effect"]
    return table[["first", "second", "measure", "n_subjects", *figures, "remark"]]


def _self_paced_scores(
    results: dict[str, Result], measure: str | None, strategy: str | None
) -> tuple[str, dict[str, pd.Series]]:
    """The measure, and each result's by subject."""
    cued = [name for name, result in results.items() if not result._self_paced]
    if cued:
        raise FrdwError(
            f"Cued results ({listed(cued)}) share no measure with self-paced ones. "
            "Compare each kind on its own."
        )
    one_of("strategy", strategy or STRATEGY, [STRATEGY])
    tables = {name: result.summary("subject") for name, result in results.items()}
    measure = one_of("measure", measure or "hits", list(next(iter(tables.values())))[1:])
    return measure, {name: table[measure] for name, table in tables.items()}


def _inequalities(names: str, a: Variant, b: Variant, measure: str) -> list[str]:
    """Refuse two variants that cannot be paired, and say how those that can are unequal."""
    data = [data_settings(variant.settings) for variant in (a, b)]
    for key in _RECORDINGS:
        # Which files are tested depends on the split, so `dataset.train` may be in one alone.
        both_have = key in data[0] and key in data[1]
        if both_have and data[0][key] != data[1][key]:
            values = " and ".join(each[key] for each in data)
            raise FrdwError(f"{names} are on different recordings ({key} is {values}).")
    if a.classes and b.classes and set(a.classes) != set(b.classes):
        classes = " against ".join(listed(variant.classes) for variant in (a, b))
        raise FrdwError(f"{names} have different classes ({classes}), so they cannot be paired.")
    digests = {item for run in (*a.runs, *b.runs) for item in run.record.digests.items()}
    if len(digests) > len(dict(digests)):
        raise FrdwError(f"{names} are on different recordings: a subject has other data in each.")
    if measure == "itr_with_rest" and a.has_other_rest(b):
        values = " and ".join(variant.settings["online.rest_s"] for variant in (a, b))
        raise FrdwError(
            f"{names} count different pauses (online.rest_s is {values}). Give them the same "
            'with rescore(online={"rest_s": ...}), or compare another measure.'
        )
    shared = [subject for subject in a.subjects if subject in b.subjects]
    if not shared:
        raise FrdwError(f"{names} have no subject in common, so they cannot be paired.")
    remarks = list(dict.fromkeys(a.remarks + b.remarks))
    left_out = sorted(set(a.subjects) ^ set(b.subjects), key=natural_order)
    if left_out:
        remarks.append(f"left out: subject{'s' if left_out[1:] else ''} {listed(left_out)}")
    if a.training and b.training and a.training != b.training:
        remarks.append(f"unequal training: {a.training} against {b.training}")
    n_trials = [v.results.groupby("subject").n_trials.mean()[shared].tolist() for v in (a, b)]
    differ = data[0] != data[1] or a.unscored != b.unscored or n_trials[0] != n_trials[1]
    if differ or a.has_other_labels(b):
        remarks.append("other test trials")
        warnings.warn(f"{names} were scored on different test trials.", stacklevel=3)
    return remarks
