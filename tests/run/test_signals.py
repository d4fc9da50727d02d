"""SIGTERM in the middle of a fit, as SLURM sends it before a requeue."""

import json
import logging
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp

import pytest
import torch
from lightning.pytorch import Callback

from frdw.run import trainers
from frdw.run.quiet import quiet_libraries
from tests.run.launch import TINY, train

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Lightning handles no SIGTERM there")


@pytest.fixture
def signalled_run(monkeypatch, tmp_path):
    """Trains under a handler, with SIGTERM in every epoch, and gives the run's status."""
    fit, before = trainers.fit, signal.getsignal(signal.SIGTERM)

    class Signaller(Callback):
        def on_train_epoch_start(self, *_):
            signal.raise_signal(signal.SIGTERM)

    def signalled_fit(module, data, options, callbacks, *rest):
        fit(module, data, options, [*callbacks, Signaller()], *rest)

    def run(handler):
        signal.signal(signal.SIGTERM, handler)
        folder = Path(mkdtemp(dir=tmp_path))  # a finished run would stay
        with suppress(SystemExit):
            train(folder, *TINY, "subjects=[1]", "resume=false")
        assert signal.getsignal(signal.SIGTERM) == handler
        return json.loads((folder / "run.json").read_text())["status"]

    monkeypatch.setattr(trainers, "fit", signalled_fit)
    yield run
    signal.signal(signal.SIGTERM, before)


def test_sigterm_ends_a_job_only_if_nobody_else_handles_it(signalled_run):
    seen = []
    assert signalled_run(lambda number, _: seen.append(number)) == "finished"
    assert set(seen) == {signal.SIGTERM}
    assert signalled_run(signal.SIG_DFL) == "interrupted"


def test_a_handler_that_exits_to_requeue_leaves_the_job_interrupted(signalled_run):
    assert signalled_run(lambda *_: sys.exit(-1)) == "interrupted"


def test_a_job_can_run_off_the_main_thread_and_puts_everything_back():
    def state():
        return torch.get_num_threads(), logging.getLogger("lightning").level

    def job():
        before = state()
        with quiet_libraries(before[0] + 1):
            assert state() == (before[0] + 1, logging.ERROR)
        assert state() == before

    with ThreadPoolExecutor(1) as pool:
        pool.submit(job).result()
