"""Does other people's model help a user's own under `recipe=fast filter.restart=true`?

python -m experiments.pooled_prior FOLDER

It trains on MI3's sessions 1 and 2 and tests on session 3, so it sees no test session. The log odds
of the two models are mixed. Each mix gets its best threshold, which flatters all of them alike.
"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.special import softmax

import frdw
from experiments.development import Session3
from frdw.method.stopping import StoppingRule
from frdw.method.table import ProbabilityTable
from frdw.method.tuning import mean_score

MIN_SAMPLES = 60
FAST = {"recipe": "fast", "filter__restart": True, "online__min_samples": MIN_SAMPLES}


def tables(root: str, split: str, strategy: str) -> list[ProbabilityTable]:
    data = Session3(name="mi3", root=root)
    with TemporaryDirectory() as out:
        frdw.evaluate(data, split=split, out=out, jobs=1, online__timed_trials=0, **FAST)
        paths = (Path(out, "tables", subject, f"{strategy}.npz") for subject in data.subjects())
        return list(map(ProbabilityTable.load, paths))


def mixed(own: ProbabilityTable, pooled: ProbabilityTable, share: float) -> ProbabilityTable:
    logs = (1 - share) * np.log(own.probabilities) + share * np.log(pooled.probabilities)
    return replace(own, probabilities=softmax(logs, axis=-1))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", UserWarning)
    both = tables(sys.argv[1], "within", "frdw"), tables(sys.argv[1], "loso", "ea_frdw")
    rules = [StoppingRule(MIN_SAMPLES, percent / 100) for percent in range(50, 80)]
    for share in (0, 0.25, 0.5, 0.75, 1):
        each = [mixed(own, pooled, share) for own, pooled in zip(*both, strict=True)]
        itr = max(mean_score(each, rule, "itr") for rule in rules)
        print(f"share of the pooled model {share:.2f}: itr {itr:.1f}")
