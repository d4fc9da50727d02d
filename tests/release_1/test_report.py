"""Today's report of the first release's runs."""

import shutil
from pathlib import Path

import pytest

import frdw
from frdw.reporting.contents import make_report
from frdw.reporting.plots.figure import Plot
from frdw.reporting.rendering.output import write_report
from tests.reporting.made_up import (
    rows_of,
    stored,
)
from tests.run.launch import read_rows, train

HERE = Path(__file__).parent
TABLES = sorted(path.name for path in (HERE / "report").iterdir())
WORDING = {"settings", "training", "remark"}
# The runs with four classes are now a study of their own, and so another family of tests.
FAMILY = {"holm_p", "wilcoxon_holm_p"}
# What the fixtures were run with.
AS_RELEASED = (
    *("dataset.n_subjects=2", "dataset.n_channels=4", "dataset.n_train=48", "dataset.n_test=12"),
    *("online.n_ea=4", "trainer.max_epochs=3"),
)


@pytest.fixture(scope="module", autouse=True)
def no_drawing():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Plot, "images", lambda _, *formats: [b""] * len(formats))
        yield


@pytest.fixture(scope="module")
def report(no_drawing):
    return make_report(HERE / "runs")


@pytest.fixture(scope="module")
def written(report, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_report(report, folder)
    return folder / "report"


def number_or_text(cell):
    try:
        return float(cell)
    except ValueError:
        return cell


@pytest.mark.parametrize("name", TABLES)
def test_the_figures_are_those_of_the_releases_report(written, name):
    then, now = read_rows(HERE / "report" / name), read_rows(written / name)
    assert len(now) == len(then) > 0 and then[0].keys() <= now[0].keys()
    keys = [key for key in then[0] if key not in WORDING | FAMILY]
    unmatched = [[number_or_text(row[key]) for key in keys] for row in now]
    for row in then:
        unmatched.remove(pytest.approx([number_or_text(row[key]) for key in keys], abs=1e-6))


@pytest.mark.filterwarnings("ignore:Run .* again")
@pytest.mark.parametrize("folder", sorted((HERE / "runs").iterdir()), ids=lambda path: path.name)
def test_each_run_loads_with_its_own_figures(folder):
    result = frdw.load(folder)
    for name in ("results", "decisions", "tests"):
        then, now = (
            read_rows(folder / f"{name}.csv"),
            getattr(result, name).astype(object).fillna(""),
        )
        for old, new in zip(then, now.to_dict("records"), strict=True):
            found = {key: number_or_text(str(new[key])) for key in old}
            assert found == pytest.approx({key: number_or_text(x) for key, x in old.items()})
    assert result.confusion().to_numpy().sum() == 12 * len(result.decoders)
    assert result.decoders["1"].classes == tuple(result.confusion().index)


def test_only_the_runs_with_known_faults_are_to_be_run_again(report):
    assert report.tally == "15 jobs: 15 finished."
    assert [warning.split(". ")[0] for warning in report.warnings] == [
        "Run again: accurate_within, fast_loso, fast_within",
        "Run again: csp_svm_4_loso, csp_svm_4_within",
    ]


@pytest.mark.parametrize(
    ("run", "overrides"),
    [
        ("csp_svm_within", ("model=csp_svm", "aug=none")),
        ("eegnet_within", ("model=eegnet", "model.members=2", "online.tau=0.55")),
    ],
)
def test_todays_rerun_with_another_seed_is_a_repeat(tmp_path, run, overrides):
    old = shutil.copytree(HERE / "runs" / run, tmp_path / "old")
    new = train(tmp_path / "new", *AS_RELEASED, *overrides, "seed=1")
    (row,) = rows_of(tmp_path, "results_synthetic_within", strategy="FRDW")
    assert (row["n_seeds"], row["remark"]) == (2, None)
    itrs = [*stored(old, "frdw").values(), *stored(new, "frdw").values()]
    assert row["itr"] == pytest.approx(sum(itrs) / 4)
