"""The tables of stopping rules and of calibration."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import frdw
from frdw.reporting.contents import make_report
from tests.reporting.made_up import (
    axes_of,
    rows_of,
    stored,
    table_of,
    write_run,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("keys", "rule"),
    [
        ({"split": "loso", "stop": "margin"}, "margin"),
        ({"split": "cv", "folds": 2, "stop": "streak"}, "streak of 3"),
        ({"online__min_samples": "auto", "online__min_s": 0.3}, "threshold, start chosen"),
    ],
)
def test_a_looked_up_rule_scores_as_a_run_with_that_rule(keys, rule, tmp_path):
    data = frdw.dataset("synthetic", n_subjects=3, n_train=18, n_test=18, n_channels=4, n_classes=3)
    online = {"tau": "auto", "calibrate": True, "step": 15, "timed_trials": 0, "n_ea": 2}
    result = frdw.evaluate(
        data, model="csp_svm", aug="none", subjects=[1, 2], online=online, out=tmp_path, **keys
    )
    own = result.results.groupby("subject").tail(1)
    name = f"rules_synthetic_{keys.get('split', 'within')}"
    rows = pd.DataFrame(rows_of(tmp_path, name)).set_index("rule")
    for measure in ("accuracy", "decision_s", "itr"):
        assert rows[measure][rule] == pytest.approx(own[measure].mean())
        control = own[f"best_fixed_{measure}"].mean()
        assert rows[measure]["best fixed window"] == pytest.approx(control)
    assert rows.decision_s[rule] != rows.decision_s["threshold"]
    difference = (own.itr - own.best_fixed_itr).mean()
    assert result.tests.mean_difference.iloc[-1] == pytest.approx(difference)

    next((tmp_path / "tables/1").glob(f"{own.strategy.iloc[0]}_validation.npz")).write_bytes(b"PK")
    report = make_report(tmp_path)
    assert name not in report.tables and "damaged" in report.warnings[0]


def test_the_calibration_curve_joins_only_runs_on_the_same_trials(tmp_path):
    jobs = {"none": (0, 20), "ten": (10, 20), "twenty": (20, 0), "alone": (30, 0), "plain": (0, 0)}
    for name, (k, after) in jobs.items():
        write_run(tmp_path / name, {"calibration": k, "score_after": after}, salt=name)
    table = table_of(tmp_path, "calibration_mi3_within")
    rows = table.frame.set_index("calibration").to_dict("index")
    assert {k: row["score_after"] for k, row in rows.items()} == {0: 20, 10: 20, 20: 20, 30: 30}
    before, after = (list(stored(tmp_path / name, "frdw").values()) for name in ("none", "twenty"))
    assert rows[20]["change"] == pytest.approx(100 * (np.mean(after) / np.mean(before) - 1))
    assert rows[20]["p"] == pytest.approx(stats.ttest_rel(after, before).pvalue)
    assert np.isnan(rows[30]["change"]) and any("no control" in note for note in table.notes)

    (axes,) = axes_of(tmp_path, "calibration_mi3_within")
    np.testing.assert_allclose(
        axes.lines[-1].get_xydata(), [(k, rows[k]["itr"]) for k in (0, 10, 20)]
    )
