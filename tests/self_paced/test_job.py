import mne
import numpy as np
import pandas as pd
import pytest

import frdw
from frdw import predict, report
from tests.online.lsl.rig import Amplifier, Live
from tests.run.launch import read_rows, train
from tests.run.wandb_files import read_offline_run
from tests.self_paced.people import CH_NAMES, QUICK, SFREQ, People, recording


def run(data=None, **keys):
    return frdw.evaluate(data or People(), recipe="self_paced", **QUICK | keys)


def as_raw(one, names=None):
    raw = mne.io.RawArray(one.signal * 1e-6, mne.create_info(CH_NAMES, SFREQ, "eeg"), verbose=False)
    if names:
        raw.set_annotations(mne.Annotations(one.cues / SFREQ, 0, np.array(names)[one.labels]))
    return raw


def test_clear_imagery_beats_its_control_near_the_rate_that_was_asked_for(result):
    rows = result.results
    assert (rows.hits > 0.8).all() and (rows.shifted_hits < 0.45).all()
    assert (rows.validation_false_per_min <= 2).all() and (rows.false_per_min < 5).all()
    assert not [column for column in rows if "itr" in column] and result.guessing is None


def test_no_imagery_is_told_from_guessing():
    with pytest.warns(UserWarning, match="shifted control"):
        assert "subject 1" in run(People(depth=0.0)).guessing


def test_a_class_may_be_rest():
    switch = run(online={"rest_class": "left"})
    assert switch.decoders["1"].classes == ("right", "left")
    assert set(switch.decisions.prediction) == {"right"}
    row = switch.results.iloc[0]
    assert row.n_trials == 12 and row.hits > 0.8 and row.rest_cue_commands < 0.4


def test_one_class_is_a_switch_and_nothing_else():
    data = frdw.from_mne(as_raw(recording(0, 16, n_classes=1), ["go"]), events=["go"])
    assert frdw.fit(data, recipe="self_paced", **QUICK).classes == ("go", "rest")
    with pytest.raises(frdw.FrdwError, match=r"two classes or more.*recipe=self_paced"):
        frdw.fit(data, model="csp_svm")


def test_epochs_without_rest_are_refused():
    X = np.random.default_rng(0).normal(0, 10, (40, 4, 400))
    with pytest.raises(frdw.FrdwError, match="has no rest"):
        run(frdw.from_arrays(X, np.arange(40) % 2, sfreq=SFREQ, unit="uV"))


def test_a_recording_may_not_both_train_and_test():
    raws = [as_raw(recording(0), ["a", "b"]) for _ in range(2)]
    with pytest.raises(frdw.FrdwError, match=r"same signal|same recording|both"):
        run(frdw.from_mne(raws[0], test=raws[1], events=["a", "b"]))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"split": "cv"}, "does not take split=cv"),
        ({"calibration": 5}, "does not take calibration"),
        ({"decoder": "pretrained:hands"}, "does not take decoder"),
        ({"stop": "margin"}, "stop=streak"),
        ({"window": 900}, "at most 466"),
        ({"online": {"rest_class": "nap"}}, "not one of the classes"),
        ({"online": {"false_per_min": -1}}, "false_per_min=-1"),
        ({"recipe": "fast", "online": {"refractory_s": 2}}, "belongs to recipe=self_paced"),
    ],
)
def test_settings_without_a_meaning_are_refused(keys, message):
    with pytest.raises(frdw.FrdwError, match=message):
        frdw.evaluate(People(), **{"recipe": "self_paced"} | keys)


def test_settings_take_effect_or_get_a_note(result):
    online = {"tau": 0.3, "refractory_s": 12, "abstain": True}
    with pytest.warns(UserWarning, match="no effect"):
        other = run(online=online, aug="fr")
    noted = [note.split()[0] for note in other.notes if note.kind == "no_effect"]
    assert noted == ["online.abstain", "aug=fr", "online.false_per_min"]
    assert other.decisions.groupby("recording").time_s.diff().min() > 12
    assert other.decoders["1"].tau == 0.3
    assert not [note for note in result.notes if note.kind == "no_effect"]


def test_results_load_compare_and_plot(result, folder, tmp_path):
    loaded = frdw.load(folder)
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    assert loaded.summary().hits.iloc[0] == pytest.approx(result.results.hits.mean())
    assert "false_per_min" in repr(loaded) and len(loaded.decisions) == len(result.decisions)
    for each in (loaded, result):
        curves = [line for line in each.plot().axes[0].lines if len(line.get_xdata()) > 2]
        assert curves[0].get_ydata()[-1] > curves[1].get_ydata()[-1] > 0
    strict = run(People(n_subjects=2), online={"false_per_min": 0})
    (row,) = frdw.compare({"a": loaded, "b": strict}, "false_per_min").itertuples()
    difference = (result.results.false_per_min - strict.results.false_per_min).mean()
    assert row.difference == pytest.approx(difference) and difference > 0
    cued = frdw.evaluate(People(), model="csp_svm", aug="none", out=tmp_path / "cued")
    with pytest.raises(frdw.FrdwError, match="share no measure"):
        frdw.compare({"a": result, "b": cued})


def test_the_report_has_the_measures_and_no_itr(result, folder, tmp_path):
    report.main([str(folder), "--out", str(tmp_path)])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Hits against false commands" in page and "bits/min" not in page
    (row,) = read_rows(tmp_path / "report/self_paced_people_self_paced.csv")
    assert float(row["hits"]) == pytest.approx(result.results.hits.mean())


def test_wandb_gets_the_measures_and_the_plot(tmp_path):
    sizes = ("dataset.n_subjects=1", "dataset.n_train=24", "dataset.n_test=12", "dataset.sfreq=100")
    train(tmp_path, "recipe=self_paced", *sizes, "dataset.n_channels=4", "folds=2", "logger=wandb")
    logged, (row,) = read_offline_run(tmp_path), read_rows(tmp_path / "results.csv")
    for key in ("hits", "shifted_hits", "wrong", "false_per_min"):
        assert logged.last(f"test/self_paced/{key}") == pytest.approx(float(row[key]))
    assert "hits" in logged.table("results")["columns"] and logged.last("overview.path")
    assert not [key for each in logged.history for key in each if "itr" in key]


@pytest.mark.parametrize("names", [None, ["left", "right"]])
def test_predict_needs_no_markers(result, folder, played, names, tmp_path, capsys):
    paths = [tmp_path / f"{i}_raw.fif" for i in range(2)]
    for path, one in zip(paths, played, strict=True):
        as_raw(one, names).save(path, fmt="double", verbose=False)
    predict.main([*map(str, [folder / "decoders/1", *paths, "--out", tmp_path / "out.csv"])])
    rows, expected = pd.read_csv(tmp_path / "out.csv"), result.decisions.query("subject == '1'")
    for column in ("recording", "time_s", "prediction", *(["outcome"] if names else [])):
        assert rows[column].tolist() == expected[column].tolist()
    assert (
        f"hits {result.results.hits[0]:.3f}" if names else "no score"
    ) in capsys.readouterr().out


def test_predict_takes_another_rate_and_order(result, folder, played, tmp_path, capsys):
    raw = as_raw(played[0], ["left", "right"]).resample(200, verbose=False)
    raw.reorder_channels(CH_NAMES[::-1]).save(tmp_path / "fast_raw.fif", verbose=False)
    out = tmp_path / "out.csv"
    predict.main([*map(str, [folder / "decoders/1", tmp_path / "fast_raw.fif", "--out", out])])
    assert len(read_rows(out, outcome="hit")) >= 10 and "resampled" in capsys.readouterr().err


def test_a_self_paced_decoder_is_not_scored_on_cued_trials(decoder):
    with pytest.raises(frdw.FrdwError, match="this decoder is self-paced"):
        frdw.evaluate(People(), decoder=decoder)


def test_validate_only_scores_no_test_recording(tmp_path):
    validated = run(validate_only=True, out=tmp_path)
    assert validated.results.empty and not validated.decoders
    assert "validation hits" in repr(validated) and "validation hits" in repr(frdw.load(tmp_path))
    report.main([str(tmp_path)])
    assert float(read_rows(tmp_path / "report/self_paced_tuning.csv")[0]["validation_hits"]) > 0.7


def test_live_needs_no_marker_stream(result, folder, played, tmp_path):
    expected = result.decisions.query("subject == '1' and recording == 1").head(4)
    amp = Amplifier(sfreq=SFREQ)
    amp.markers = None
    live = Live(folder / "decoders/1", amp.name, tmp_path, "--markers", "")
    try:
        live.ready(listen=True)
        signal = played[0].signal[:, : round(expected.time_s.max() * SFREQ) + 50]
        amp.send(signal, times=amp.origin + np.arange(signal.shape[1]) / SFREQ)
        assert live.commands_until(4) == list(enumerate(expected.prediction, 1))
        times = [float(row["time_s"]) - amp.origin for row in live.rows(4)]
        np.testing.assert_allclose(times, expected.time_s, atol=0.05)
    finally:
        live.close()
        amp.close()
