"""Does other people's model help a user's own under `recipe=fast filter.restart=true`?

python -m experiments.pooled_prior development FOLDER   # MI3's session 3, from sessions 1 and 2
python -m experiments.pooled_prior test FOLDER          # sessions 4 and 5, from sessions 1-3

The log odds of the user's own model and of the other eight subjects' model are mixed. In
development each mix gets its best threshold, which flatters all of them alike. The test has the
share that did best there, and the mean of the thresholds that the two runs chose on validation.
"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.special import softmax
from scipy.stats import ttest_rel

import frdw
from experiments.development import Session3
from frdw.method.stopping import StoppingRule
from frdw.method.table import ProbabilityTable
from frdw.method.tuning import mean_score
from frdw.sources.base import Source

MIN_SAMPLES, SHARE = 60, 0.5
FAST = {"recipe": "fast", "filter__restart": True, "online__min_samples": MIN_SAMPLES}


def run(data: Source, split: str, strategy: str) -> tuple[list[ProbabilityTable], np.ndarray]:
    """Each subject's table and threshold."""
    with TemporaryDirectory() as out:
        result = frdw.evaluate(data, split=split, out=out, jobs=1, online__timed_trials=0, **FAST)
        paths = (Path(out, "tables", subject, f"{strategy}.npz") for subject in data.subjects())
        taus = result.results[result.results.strategy == strategy].tau.to_numpy()
        return list(map(ProbabilityTable.load, paths)), taus


def mixed(own: ProbabilityTable, pooled: ProbabilityTable, share: float) -> ProbabilityTable:
    logs = (1 - share) * np.log(own.probabilities) + share * np.log(pooled.probabilities)
    return replace(own, probabilities=softmax(logs, axis=-1))


def develop(data: Source) -> None:
    (own, _), (pooled, _) = run(data, "within", "frdw"), run(data, "loso", "ea_frdw")
    rules = [StoppingRule(MIN_SAMPLES, percent / 100) for percent in range(50, 80)]
    for share in (0, 0.25, 0.5, 0.75, 1):
        tables = [mixed(*pair, share) for pair in zip(own, pooled, strict=True)]
        itr = max(mean_score(tables, rule, "itr") for rule in rules)
        print(f"share of the pooled model {share:.2f}: itr {itr:.1f}")


def test(data: Source) -> None:
    (own, own_taus), (pooled, taus) = run(data, "within", "frdw"), run(data, "loso", "ea_frdw")
    itrs = {}
    for share in (0, SHARE, 1):
        thresholds = ((1 - share) * own_taus + share * taus).tolist()
        scores = [
            mixed(ours, theirs, share).score(StoppingRule(MIN_SAMPLES, tau))
            for ours, theirs, tau in zip(own, pooled, thresholds, strict=True)
        ]
        itrs[share], accuracies = np.array([(each.itr, each.accuracy) for each in scores]).T
        print(f"share {share:.2f}: itr {itrs[share].mean():.1f}, accuracy {accuracies.mean():.3f}")
    print(f"the mix against the user's own model: p = {ttest_rel(itrs[SHARE], itrs[0]).pvalue:.3f}")


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in ("development", "test"):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", UserWarning)
    if sys.argv[1] == "test":
        test(frdw.dataset("mi3", root=sys.argv[2]))
    else:
        develop(Session3(name="mi3", root=sys.argv[2]))
