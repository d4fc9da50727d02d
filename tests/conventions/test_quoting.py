import os
import subprocess
from unittest.mock import patch

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import example, given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf

from frdw.conventions import quoting
from frdw.conventions.quoting import override, shell_word
from tests.windows import cmd_split, runtime_split

TEXT = st.text("a é,'\"\\$`!%^&|<>(){}[]*~#;=", max_size=8)


@given(st.lists(TEXT))
def test_the_simulated_runtime_reads_what_python_writes_for_it(words):
    assert runtime_split(subprocess.list2cmdline(words)) == words


@settings(max_examples=300)
@given(st.lists(TEXT, min_size=1, max_size=3))
@example(["C:\\My runs\\R&D\\", "%a%", "\\\\server\\100%", 'say "a&a"'])
def test_words_and_overrides_pass_cmd_exe_unchanged(texts):
    with patch.object(quoting, "_WINDOWS", True):
        line = " ".join([*map(shell_word, texts), override("key", texts)])
    *words, last = cmd_split(line, {"a": "expanded"})
    assert words == texts
    config = OmegaConf.create({"key": OverridesParser.create().parse_override(last).value()})
    assert list(config.key) == texts


@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")
@given(st.lists(TEXT, min_size=1, max_size=20))
def test_words_pass_a_real_shell_unchanged(tmp_path_factory, texts):
    command = ["bash", "-c", "printf '%s\\n' " + " ".join(map(shell_word, texts))]
    printed = subprocess.check_output(command, cwd=tmp_path_factory.getbasetemp(), text=True)
    assert printed.splitlines() == texts


@pytest.mark.parametrize("windows", [False, True])
def test_usual_values_are_written_alike_for_every_shell(windows, monkeypatch):
    monkeypatch.setattr(quoting, "_WINDOWS", windows)
    assert override("a", {"left": "T1", "right": "T2"}) == 'a="{left:T1,right:T2}"'
    assert override("a", r"S(\d+)") == r'''a="'S(\d+)'"'''
    assert override("a", "data/run1.edf") == "a=data/run1.edf"
    assert shell_word(r"C:\My runs\wandb") == r'"C:\My runs\wandb"'
