import os
import shlex
import subprocess

import numpy as np
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import example, given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from frdw.conventions.quoting import override
from frdw.describe import dry_run, main
from frdw.sources.files.description import describe
from tests.run.launch import read_rows, train
from tests.sources.files import writers

posix = pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")


def test_it_tells_what_a_file_holds(tmp_path, capsys):
    signal = writers.SIGNAL * [[1e-3], [0], [1e-3]]
    main([str(writers.write_table(tmp_path / "a.csv", writers.table_columns(signal)))])
    text = capsys.readouterr().out
    for fact in ["3: C3, Cz, C4", "100 Hz", "38.0 s", "unit mV", "1 (6), 2 (6)", "channels: Cz"]:
        assert fact in text


@posix
def test_its_command_trains_once_a_shell_has_read_it(tmp_path, capsys):
    signal, cues, labels = writers.recording(n_trials=20)
    names = [["gauche, d'abord", 'à "droite" $HOME'][label - 1] for label in labels]
    columns = dict(zip(writers.NAMES, signal, strict=True)) | {"mon état": [""] * signal.shape[1]}
    for cue, name in zip(cues, names, strict=True):
        columns["mon état"][cue] = '"' + name.replace('"', '""') + '"'
    path = writers.write_table(tmp_path / "Zoë's [1], ${x} (b)=.csv", columns)
    main([str(path), "--sfreq", "100", "--markers-from", "mon état"])
    command = capsys.readouterr().out.splitlines()[-1].replace("python -m frdw.train", "", 1)
    words = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {command}"], text=True)
    folder = train(tmp_path / "out", *words.splitlines(), "model=csp_svm")
    rows = read_rows(folder / "decisions.csv", strategy="fw")
    assert [row["label"] for row in rows] == [row["prediction"] for row in rows] == names[-4:]


@posix
@given(st.text("ab1 é,'\"\\${}[]*:=.-", min_size=1))
@example("null")
@example("1e3")
@example("a\\${b}\\")
def test_any_text_reaches_the_config_unchanged(text):
    (word,) = shlex.split(override("key", [text]))
    config = OmegaConf.create({"key": OverridesParser.create().parse_override(word).value()})
    assert str(config.key[0]) == text


def test_a_bad_file_ends_with_one_line(tmp_path, capsys):
    (tmp_path / "a.edf").write_text("not an EDF file")
    with pytest.raises(SystemExit, match="1"):
        main([str(tmp_path / "a.edf")])
    (line,) = capsys.readouterr().err.splitlines()
    assert "a.edf is truncated or has no valid EDF" in line


def test_problems_are_told_and_control_characters_are_not_printed(tmp_path, capsys):
    labels = ["left\x1b[2J", "right"] * 2
    main([str(writers.write_fif(tmp_path / "a.fif", cues=writers.CUES[:4], labels=labels))])
    text = capsys.readouterr().out
    assert "too few trials" in text
    assert "\x1b" not in text


@pytest.mark.parametrize(
    ("spacing", "flat", "problem"),
    [(20, False, "shorter than online.min_samples"), (300, True, "too few trials")],
)
def test_no_command_is_printed_that_would_fail(tmp_path, capsys, spacing, flat, problem):
    signal, cues, labels = writers.recording(spacing=spacing)
    for cue in cues[labels == 1][:3] if flat else ():
        signal[:2, cue + 150 : cue + 170] = 0
    main([str(writers.write_fif(tmp_path / "a.fif", signal, cues, labels))])
    text = capsys.readouterr().out
    assert problem in text
    assert "frdw.train" not in text


@pytest.mark.parametrize("folder", ["1", "01", "1.50"])
def test_classes_in_names_train_from_a_folder_named_like_a_number(
    tmp_path, capsys, monkeypatch, folder
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / folder).mkdir()
    for n, (cue, label) in enumerate(zip(writers.CUES, writers.LABELS, strict=True)):
        name = f"{['left', 'right'][label - 1]}_{n}.npy"
        np.save(tmp_path / folder / name, writers.SIGNAL[:, cue : cue + 300])
    main([folder, "--sfreq", "100"])
    words = shlex.split(capsys.readouterr().out.splitlines()[-1])[3:]
    rows = read_rows(
        train(tmp_path / "out", *words, "model=csp_svm") / "decisions.csv", strategy="fw"
    )
    expected = [["left", "right"][label - 1] for label in writers.LABELS[-4:]]
    assert [row["label"] for row in rows] == [row["prediction"] for row in rows] == expected


def file_for_each_trial(folder, form, classes):
    rng = np.random.default_rng(0)
    for number, name in enumerate(classes, 1):
        path = folder / form.format(number, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        signal = rng.normal(0, 10, (3, 300)).round(1)
        columns = {"time": np.arange(300) / 100, **dict(zip(writers.NAMES, signal, strict=True))}
        writers.write_table(path, columns)
    return str(folder)


def test_the_advice_to_leave_a_class_out_works(tmp_path, capsys):
    classes = ["UP", "RIGHT"] * 6 + ["LEFT", "DOWN"]
    folder = file_for_each_trial(tmp_path / "trials", "trial_{:04}_{}.csv", classes)
    (tmp_path / "trials" / "trial_0015_UP.csv").write_bytes(b"time,C3\n0,1\n1,2\n\0")
    main([folder])
    text = capsys.readouterr().out
    assert "--events" in text.splitlines()[-1]
    assert text.count("trial_0015_UP.csv has a byte") == 1
    main([folder, "--events", "RIGHT", "UP"])
    commands = [line for line in capsys.readouterr().out.splitlines() if "frdw.train" in line]
    for command, n_tested in zip(commands, (12, 4), strict=True):
        words = shlex.split(command)[3:]
        run = train(tmp_path / str(n_tested), *words, "model=csp_svm", "aug=none")
        labels = [row["label"] for row in read_rows(run / "decisions.csv", strategy="fw")]
        assert sorted(labels) == sorted(["UP", "RIGHT"] * (n_tested // 2))


@pytest.mark.parametrize("form", ["trial_{:04}_{}.csv", "{1}/{0}.csv", "{1}-{0}.csv"])
def test_events_are_found_in_names_though_other_classes_were_proposed(tmp_path, capsys, form):
    folder = file_for_each_trial(tmp_path, form, ["UP"] * 5 + ["LEFT", "RIGHT"] * 11)
    main([folder])
    assert "and likewise 4 more: No trials, so left out" in capsys.readouterr().out
    main([folder, "--events", "right", "up"])
    text = capsys.readouterr().out
    assert "Markers   RIGHT (11), UP (5)" in text
    assert "dataset.class_pattern" in text.splitlines()[-1]
    assert text.splitlines()[-1].startswith("python -m frdw.train")


@pytest.mark.parametrize(
    ("classes", "events", "absent"),
    [(["DOWN", "RIGHT", "UP"], ["RIGHT", "LEFT"], "LEFT"), (["class1", "class2"], "12", "1 or 2")],
)
def test_a_class_that_the_names_lack_is_named(tmp_path, capsys, classes, events, absent):
    main([file_for_each_trial(tmp_path, "t{}_{}.csv", classes * 5), "--events", *events])
    assert f"no class {absent}; the names give {', '.join(classes)}." in capsys.readouterr().out


def test_a_mistyped_class_is_traced_to_its_file(tmp_path, capsys):
    main([file_for_each_trial(tmp_path, "t{}_{}.csv", ["UP", "DOWN"] * 5 + ["DWON"])])
    problem = capsys.readouterr().out.splitlines()[-1]
    assert 't11_DWON.csv has the class "DWON"' in problem
    assert problem.count(".csv") == 1 and "split=cv" not in problem


@pytest.mark.parametrize(("n_trials", "dropped"), [(20, "test trials"), (12, "trials")])
def test_trials_that_will_be_dropped_are_counted_once(tmp_path, capsys, n_trials, dropped):
    signal, cues, labels = writers.recording(n_trials=n_trials)
    signal[:, cues[-4] + 50 :] = np.nan
    main([str(writers.write_fif(tmp_path / "a.fif", signal, cues, labels))])
    text = capsys.readouterr().out
    assert f"dropped {dropped}, 4 with a gap" in text
    assert text.count(": dropped") == 1


def test_cross_validation_is_offered_where_the_end_cannot_be_held_out(tmp_path, capsys):
    labels = [1, 1, 2, 1, 2, 1, 2, 2, 1, 2]
    main([str(writers.write_fif(tmp_path / "a.fif", cues=writers.CUES[:10], labels=labels))])
    text = capsys.readouterr().out
    assert "too few trials" in text and "one class after another" not in text
    (command,) = [line for line in text.splitlines() if "frdw.train" in line]
    folder = train(tmp_path / "out", *shlex.split(command)[3:], "model=csp_svm", "aug=none")
    assert len(read_rows(folder / "decisions.csv", strategy="fw")) == 10


_TWO = ("1", "2")
_SIDES = ("left", "right")


@pytest.mark.parametrize(
    ("name", "n_channels", "sfreq", "classes", "counts"),
    [
        ("brainflow_plus_label.csv", 8, 250, _TWO, [6, 6]),
        ("unicorn_no_header.csv", 8, 250, _TWO, [6, 6]),
        ("extra_columns.csv", 3, 128, _TWO, [16, 16]),
        ("emotiv_pro.csv", 5, 128, _TWO, [6, 6]),
        ("emotiv_pro.edf", 5, 128, _TWO, [6, 6]),
        ("openvibe.csv", 3, 128, _SIDES, [8, 8]),
        ("mind_monitor.csv", 4, 256, ("/Marker/1", "/Marker/2"), [6, 6]),
        ("end_marker.csv", 3, 128, _SIDES, [8, 8]),
        ("twin_markers.xdf", 3, 128, _TWO, [6, 12]),
        ("folder_per_class", 4, 256, _SIDES, [6, 6]),
        ("file_per_trial", 4, 256, ("LEFT", "RIGHT"), [6, 6]),
        ("file_per_class --sfreq", 4, 256, _SIDES, [7, 7]),
        ("events_beside", 3, 128, _SIDES, [8, 8]),
        ("neuracle", 3, 250, _TWO, [6, 6]),
        ("mat_x_train.mat --sfreq", 3, 128, ("0", "1"), [10, 10]),
        ("mat_cnt_mrk_nfo.mat", 3, 100, _SIDES, [10, 10]),
        ("mat_openvibe.mat", 3, 100, _SIDES, [10, 10]),
        ("mat_gtec.mat", 3, 128, ("LEFT", "RIGHT"), [10, 10]),
        ("mat_biosig", 3, 100, _SIDES, [10, 10]),
        ("npy_pair --sfreq", 3, 128, ("0", "1"), [10, 10]),
        ("npy_per_trial --sfreq", 3, 128, _SIDES, [10, 10]),
        ("bci2000.dat", 3, 100, _TWO, [10, 10]),
    ],
)
def test_awkward_files(real_data, name, n_channels, sfreq, classes, counts):
    name, _, needs_rate = name.partition(" ")
    sources = []
    settings = {"sfreq": sfreq} if needs_rate else {}
    describe(
        [str(real_data / "awkward" / name)], settings, lambda s: sources.append(s) or dry_run(s)
    )
    layout, whole = sources[0].layout(()), sources[0].load_whole("1").train
    assert (len(layout.ch_names), layout.sfreq, layout.classes) == (n_channels, sfreq, classes)
    assert np.bincount(np.concatenate([r.labels for r in whole])).tolist() == counts
    assert not any("missing" in note for note in layout.notes)


@pytest.mark.parametrize(
    ("name", "n_channels", "sfreq", "n_trials", "room_s"),
    [
        ("doubled_rows.csv", 4, 200, 10, 1.6),
        ("emg_channels", 3, 125, 24, 4.4),
        ("long_dropout.xdf", 3, 125, 20, 5),
        ("emotiv_export", 3, 128, 20, 5),
        ("vamp/run1.ahdr", 3, 125, 20, 5),
        ("labels_any_name", 3, 125, 20, 4),
        ("unclosed_mid_record.edf", 3, 125, 20, 5),
        ("late_marker_column.csv", 4, 256, 10, 2.5),
        ("no_sample_count.cnt", 3, 125, 20, 5),
    ],
)
def test_more_awkward_files(real_data, name, n_channels, sfreq, n_trials, room_s):
    sources = []
    settings = {"sfreq": 125, "markers_from": "trainingVec.mat"} if "labels" in name else {}
    path = real_data / "awkward-2" / name
    text = describe([str(path)], settings, lambda s: sources.append(s) or dry_run(s))
    layout, whole = sources[0].layout(()), sources[0].load_whole("1").train
    assert (len(layout.ch_names), layout.sfreq, len(layout.classes)) == (n_channels, sfreq, 2)
    assert sum(len(run.labels) for run in whole) == n_trials
    assert layout.available_s == pytest.approx((0, room_s))
    assert text.splitlines()[-1].startswith("python -m frdw.train")
