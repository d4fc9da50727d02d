"""`decoder=` and `calibration=continual`: they equal the Decoder, and no label leaks."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import resample_poly

import frdw
from frdw import predict, report
from frdw.reporting.statistics.published import on_papers_terms, paper_settings
from frdw.sources.base import Recordings
from frdw.sources.synthetic import Synthetic
from tests import mine
from tests.run.launch import TINY, read_rows, train
from tests.run.sources import stream

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

QUICK = {"window": 100, "online__step": 20, "online__timed_trials": 1, "aug__stride": 150}
BANK = QUICK | {"model": "filterbank", "filter": "causal"}
FLIPPED = 8


@dataclass(frozen=True, kw_only=True)
class Data(Synthetic):
    """With `flips`, the labels of the test trials from FLIPPED on are wrong."""

    flips: bool = False

    def load(self, subject):
        loaded = super().load(subject)
        (test,) = loaded.test
        is_flipped = self.flips & (np.arange(len(test.labels)) >= FLIPPED)
        return replace(loaded, test=(replace(test, labels=test.labels ^ is_flipped),))


@dataclass(frozen=True, kw_only=True)
class OtherLab(Data):
    """Twice the rate, a channel more, and other names and another order for all the rest."""

    def layout(self, needed):
        own = super().layout(needed)
        names = ("Oz", *(f"EEG {name}-REF" for name in own.ch_names[::-1]))
        return replace(own, ch_names=names, sfreq=2 * own.sfreq, classes=("Right", "Left"))

    def load(self, subject):
        def moved(run):
            signal = resample_poly(run.signal[[0, *range(self.n_channels)[::-1]]], 2, 1, axis=1)
            return replace(run, signal=signal, cues=2 * run.cues, labels=1 - run.labels)

        own = super().load(subject)
        return Recordings(tuple(map(moved, own.train)), tuple(map(moved, own.test)))


SIZES = {"n_subjects": 3, "n_train": 20, "n_test": 14, "n_channels": 4}
DATA, OTHER = Data(**SIZES), OtherLab(**SIZES)


def towards_the_label(model, X, y):
    model.means_[y[0]] += 0.3 * (np.log(X[0].var(-1)) - model.means_[y[0]])


TRAINED = {
    "running": BANK | {"online__alignment": "running", "online__calibrate": True},
    "paper's alignment": BANK | {"split": "loso", "online__n_ea": 3},
    "zero phase": QUICK | {"model": "filterbank"},
    "adapter": QUICK | {"model": mine.Nearest(), "online__adapt": towards_the_label},
    "svm": QUICK | {"model": "csp_svm", "split": "loso", "online__n_ea": 3},
}


@cache
def trained(name, calibration=0, data=DATA):
    return evaluated(data, calibration=calibration, **TRAINED[name])


def evaluated(data, **keys):
    result = frdw.evaluate(data, subjects=[1], **keys)
    assert not [note for note in result.notes if "disagrees" in note]
    return result


def rows_of(result):
    return result.decisions[result.decisions.strategy == result.results.strategy.iloc[-1]]


def assert_equal(first, second, atol=1e-4):
    assert list(first.prediction) == list(second.prediction)
    assert list(first.n_samples) == list(second.n_samples)
    assert_allclose(first.confidence, second.confidence, atol=atol)


def assert_live(decisions, rows):
    expected = list(zip(rows.prediction, rows.n_samples, strict=True))
    assert [(each.label, each.n_samples) for each in decisions] == expected
    assert_allclose([each.confidence for each in decisions], rows.confidence, atol=1e-4)


def learning(decoder, recording, names):
    decisions = []
    pieces = np.split(recording.signal, recording.cues, axis=1)
    decoder.push(pieces[0])
    for piece, label in zip(pieces[1:], recording.labels, strict=True):
        decoder.cue()
        decisions += filter(None, map(decoder.push, np.array_split(piece, 7, axis=1)))
        assert decoder.learn(names[label])
    return decisions


@pytest.mark.parametrize("name", ["running", "paper's alignment", "zero phase", "adapter"])
def test_continual_learning_equals_the_decoder_and_leaks_no_label(name):
    result = trained(name, "continual")
    rows, (test,) = rows_of(result), DATA.load("1").test
    assert len(rows) == 14 and result.results.continual.all()
    decoder = result.decoders["1"]
    assert_live(learning(decoder.with_rule(), test, decoder.classes), rows)
    again = evaluated(DATA, decoder=decoder, calibration="continual")
    assert_equal(rows_of(again), rows)

    flipped = rows_of(trained(name, "continual", replace(DATA, flips=True)))
    assert_equal(flipped[: FLIPPED + 1], rows[: FLIPPED + 1], atol=1e-9)
    assert not np.allclose(flipped.confidence[FLIPPED + 1 :], rows.confidence[FLIPPED + 1 :])


@pytest.mark.parametrize("name", ["running", "svm"])
def test_a_runs_decoder_repeats_that_run(name, tmp_path):
    first = trained(name)
    first.decoders["1"].save(tmp_path)
    assert_equal(rows_of(evaluated(DATA, decoder=tmp_path)), rows_of(first))


@pytest.mark.parametrize("name", ["running", "paper's alignment"])
def test_calibration_on_top_is_that_of_a_run(name):
    on_top = evaluated(DATA, decoder=trained(name).decoders["1"], calibration=6)
    assert list(rows_of(on_top).trial) == list(range(7, 15))
    assert_equal(rows_of(on_top), rows_of(trained(name, 6)))
    (test,) = DATA.load("1").test
    ours, theirs = (stream(r.decoders["1"].with_rule(), [test]) for r in (on_top, trained(name, 6)))
    assert_allclose([d.confidence for d in ours], [d.confidence for d in theirs], atol=1e-4)


def test_another_labs_channels_classes_and_rate_are_matched(tmp_path):
    first = trained("running")
    result = evaluated(OTHER, decoder=first.decoders["1"])
    rows, same_data = rows_of(result), rows_of(first)
    assert list(rows.label) == list(same_data.label)
    assert np.corrcoef(rows.p_left_hand, same_data.p_left_hand)[0, 1] > 0.9
    said = " ".join(result.notes)
    assert '"EEG C3-REF" as C3' in said and "from 500 to 250 Hz" in said
    assert '"Right" as right_hand' in said

    layout = OTHER.layout(())
    first.decoders["1"].for_stream(layout.ch_names, layout.sfreq).save(tmp_path)
    assert_live(stream(frdw.Decoder.load(tmp_path), OTHER.load("1").test, (1, 97, 700)), rows)


def test_split_all_scores_every_trial():
    result = evaluated(DATA, decoder=trained("running").decoders["1"], split="all", score_after=4)
    assert list(rows_of(result).trial) == list(range(5, 35))


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (replace(DATA, n_channels=3), {}, "synthetic has no channel"),
        (replace(DATA, n_classes=4), {}, "The decoder has no class feet, tongue"),
        (DATA, {"split": "pooled"}, "split=pooled is for training"),
        (DATA, {"calibration": 14}, "calibration=14 leaves none to score"),
        (DATA, {"decoder": "pretrained:feet"}, "frdw comes with pretrained:hands"),
        (DATA, {"decoder": 3}, "decoder=3 is not allowed"),
    ],
)
def test_what_cannot_be_matched_is_named(data, keys, message):
    with pytest.raises(frdw.FrdwError, match=message):
        evaluated(data, **{"decoder": trained("running").decoders["1"]} | keys)


def test_a_model_that_cannot_learn_is_refused():
    with pytest.raises(frdw.FrdwError, match="calibration=continual needs model=filterbank"):
        trained("svm", "continual")
    with pytest.raises(frdw.FrdwError, match="This decoder cannot learn"):
        evaluated(DATA, decoder=trained("svm").decoders["1"], calibration="continual")


def test_settings_that_the_decoder_brings_are_said_to_have_no_effect():
    decoder = trained("running").decoders["1"]
    result = evaluated(DATA, decoder=decoder, window=50, online__tau=0.99)
    (note,) = [note for note in result.notes if note.kind == "no_effect"]
    assert note.endswith(": window.") and result.decoders["1"].tau == 0.99


def test_the_command_and_predict_agree_on_continual_learning(tmp_path, capsys):
    keys = "decoder=pretrained:hands", "calibration=continual", "subjects=[2]"
    run = train(tmp_path / "run", *TINY, *keys)
    simulated = read_rows(run / "decisions.csv", strategy="frdw")
    assert read_rows(run / "results.csv")[0]["model"] == "pretrained:hands"
    flags = ["--calibrate", "continual", "--out", str(tmp_path / "rows.csv")]
    predict.main(["pretrained:hands", str(run / "decoders" / "2"), *flags])
    rows, said = read_rows(tmp_path / "rows.csv"), "".join(capsys.readouterr())
    assert "from 250 to 100 Hz" in said and "Continual: each labelled trial" in said
    assert [row["prediction"] for row in rows] == [row["prediction"] for row in simulated]
    confidences = ([float(row["confidence"]) for row in each] for each in (rows, simulated))
    assert_allclose(*confidences, atol=1e-4)


def test_the_report_marks_such_runs_and_keeps_them_from_the_paper(tmp_path):
    for name, calibration in (("plain", 0), ("continual", "continual")):
        evaluated(DATA, decoder="pretrained:hands", calibration=calibration, out=tmp_path / name)
    evaluated(DATA, decoder="pretrained:hands", split="all", out=tmp_path / "all")
    report.main([str(tmp_path), "--out", str(tmp_path / "report")])
    page = (tmp_path / "report/report.html").read_text(encoding="utf-8")
    assert "A transferred variant" in page and "EEGNet" not in page and "every trial" in page
    variant = frdw.load(tmp_path / "continual")._variant
    assert variant.remarks == ["not strict", "continual", "transferred"]

    def as_mi3(**settings):
        strict = paper_settings("mi3", "within", "eegnet", "none") | settings
        run = replace(
            variant.runs[0], record=replace(variant.runs[0].record, decoder_is_strict=True)
        )
        repeats = {(str(subject), "0"): [run] for subject in range(1, 10)}
        return replace(variant, settings=strict, runs=(run,), repeats=repeats)

    assert on_papers_terms(as_mi3())
    assert not on_papers_terms(as_mi3(decoder="pretrained:hands"))
    assert not on_papers_terms(as_mi3(calibration="continual"))
