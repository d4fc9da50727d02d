import os
import shlex
import subprocess

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import example, given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from frdw.conventions.quoting import override
from frdw.describe import main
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
