import subprocess
import sys
from pathlib import Path

import pytest

import frdw
from frdw.__main__ import COMMANDS, main


def run(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["frdw", *arguments])
    monkeypatch.setattr(sys, "path", list(sys.path))
    main()


def test_it_lists_every_command(monkeypatch, capsys):
    run(monkeypatch)
    scripts = Path(frdw.__file__).parent.glob("[a-z]*.py")
    assert {p.stem for p in scripts if '"__main__"' in p.read_text()} == set(COMMANDS)
    shown = capsys.readouterr().out
    assert all(name in shown for name in COMMANDS)
    run(monkeypatch, "--version")
    assert capsys.readouterr().out == f"frdw {frdw.__version__}\n"


def test_a_mistyped_command_gets_a_hint(monkeypatch, capsys):
    with pytest.raises(SystemExit, match="1"):
        run(monkeypatch, "trian")
    assert "Did you mean train?" in capsys.readouterr().err


def test_it_runs_a_command(tmp_path):
    command = [sys.executable, "-m", "frdw", "train", "--cfg", "job", "online.tau=0.8"]
    assert "tau: 0.8" in subprocess.check_output(command, cwd=tmp_path, text=True)
