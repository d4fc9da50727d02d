"""What newcomers type first, and what a refused command leaves behind."""

import sys

import pytest

from frdw import __version__
from frdw.train import cli
from tests.run.launch import train


@pytest.mark.parametrize(
    ("typed", "hint"),
    [
        ("lr=0.01", "Did you mean model.lr"),
        ("epochs=3", "Did you mean trainer.max_epochs?"),
        ("tau=0.8", "Did you mean online.tau?"),
        ("window=0.6", "counts samples, not seconds. 0.6 s is window=150 at 250 Hz"),
        ("online.min_samples=0.24", "online.min_samples=60 at 250 Hz"),
        ("dataset=2a", "is dataset=mi1, or dataset=mi2"),
        ("dataset=BNCI2014_004", "is dataset=mi3"),
        ("dataset=MI3", "Did you mean mi3?"),
        ("--model eegnet", "write model=eegnet."),
        ("--max-epochs=3", "write trainer.max_epochs=3."),
        ("--frobnicate", "`--help` lists the keys"),
        ("subjects=[99]", 'no subject "99"'),
    ],
)
def test_a_slip_gets_its_fix_and_leaves_no_job(tmp_path, capsys, monkeypatch, typed, hint):
    monkeypatch.setattr(sys, "argv", ["train", *typed.split(), f"hydra.run.dir='{tmp_path}/run'"])
    with pytest.raises(SystemExit, match="1"):
        cli()
    assert hint in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_a_refused_run_spares_what_else_its_folder_holds(tmp_path):
    (tmp_path / "mine.txt").touch()
    with pytest.raises(SystemExit):
        train(tmp_path, "window=0.6")
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]


def test_the_version_is_frdws(tmp_path, capsys):
    train(tmp_path, "--version")
    assert capsys.readouterr().out == f"frdw {__version__}\n"
