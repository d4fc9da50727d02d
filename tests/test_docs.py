"""The examples, and the snippets of the README, the API page and the public docstrings, all run."""

import doctest
import re
import runpy
import shlex
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer

import frdw
from frdw.__main__ import COMMANDS
from frdw.train import cli
from tests import mine

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted((ROOT / "docs/examples").glob("*.py"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "docs/examples")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("script", EXAMPLES, ids=[script.stem for script in EXAMPLES])
def test_an_example_runs(script, monkeypatch, capsys):
    X, y = mine.arrays(40)
    events = np.c_[np.arange(40) * 600, np.zeros(40, int), 1 + (y == "b")]
    info = mne.create_info(["C3", "Cz", "C4"], 250, "eeg")
    mne.EpochsArray(X * 1e-6, info, events, event_id={"a": 1, "b": 2}).save("my-epo.fif")
    monkeypatch.setattr(sys, "argv", [script.name, "my-epo.fif"])
    made = runpy.run_path(str(script), run_name="__main__")
    if "result" in made:
        assert made["result"].results.query("strategy == 'frdw'").accuracy.mean() > 0.6
    else:
        assert re.search(r"FRDW +0\.\d+|test/frdw/itr", capsys.readouterr().out)


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_a_pages_python_runs(page):
    names = {"__name__": "snippet"}
    for block in blocks(ROOT / page, "python"):
        exec(block, names)
    assert len(names["result"].results) >= 3


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_a_pages_commands_exist_and_their_keys_compose(page, monkeypatch, capsys):
    lines = [line for block in blocks(ROOT / page, "sh") for line in block.splitlines()]
    found = filter(None, (re.match(r"(?:python -m frdw\.|frdw )(\w+)(.*)", line) for line in lines))
    commands = [(match[1], shlex.split(match[2], comments=True)) for match in found]
    assert len(commands) > 3 and {name for name, _ in commands} <= set(COMMANDS)
    for arguments in (arguments for name, arguments in commands if name == "train"):
        keys = [argument for argument in arguments if argument != "-m"]
        monkeypatch.setattr(sys, "argv", ["frdw.train", "--cfg", "job", *keys])
        cli()
        assert "online:" in capsys.readouterr().out


def test_the_public_docstrings_examples_run():
    names = {"frdw": frdw, "np": np, "torch": torch, "nn": torch.nn, "Trainer": Trainer}
    names |= {name: getattr(frdw, name) for name in frdw.__all__}
    parser, runner = doctest.DocTestParser(), doctest.DocTestRunner()
    for name in sorted(set(frdw.__all__) - {"Decision", "FrdwError", "Result"}):
        test = parser.get_doctest(getattr(frdw, name).__doc__, dict(names), name, None, 0)
        assert test.examples and not runner.run(test).failed, name


def test_links_between_the_pages_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                slugs = {
                    re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
                }
                assert anchor in slugs, f"{page.name}: {path}#{anchor}"
