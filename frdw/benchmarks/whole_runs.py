"""The rows that run `frdw.train` itself, on synthetic data in a temporary folder."""

import contextlib
import io
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, cast

from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from frdw.benchmarks.timing import Samples, in_turn, time_ms
from frdw.benchmarks.workload import Workload
from frdw.conventions.presets import CONF_DIR
from frdw.data.cache import Cache
from frdw.errors import FrdwError
from frdw.run.config import parse_config
from frdw.run.folder import RunFolder
from frdw.run.job import run_job
from frdw.run.plan import make_plan
from frdw.run.terminal import Terminal

_TRAIN = (sys.executable, "-m", "frdw.train")
# A child's peak starts from its parent's size, so a small process stands in between.
_PEAK = (
    "import resource, subprocess, sys;"
    "status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(status)"
)


def startup(load: Workload, device: str) -> Iterator[Samples]:
    cases = {"--help": ("--help", 0), "a config error": ("online.tau=2", 1)}
    for case, (argument, status) in cases.items():
        command = partial(_command, [*_TRAIN, argument], status)
        yield Samples([time_ms(command) / 1000 for _ in range(load.size(5, 1))], case=case)


def memory(load: Workload, device: str) -> Iterator[Samples]:
    """One held-out subject of nine, for one epoch: more of either take no more memory."""
    if sys.platform == "win32":
        print("Peak memory is not measured on Windows.", file=sys.stderr)
        return
    data = _overrides(load, n_subjects=load.size(9, 2), n_trials=load.size(288, 16))
    for model in ("eegnet", "csp_svm")[: load.size(2, 1)]:
        job = [*data, "split=loso", f"model={model}", "cache_dir=cache"]
        peak = int(_command([sys.executable, "-c", _PEAK, *_TRAIN, *job], 0))
        yield Samples([peak * (1 if sys.platform == "darwin" else 1024) / 1e9], case=model)


def scaling(load: Workload, device: str) -> Iterator[Samples]:
    """Whole jobs with an empty cache, in this process, since imports would hide the trend."""
    cases = (("eegnet", "within"), ("csp_svm", "loso"), ("csp_svm", "within"))
    for model, split in cases[: load.size(3, 1)]:
        n_trials, choices = load.size(96, 12), [f"model={model}", f"split={split}"]
        small, large = (
            partial(_job, [*_overrides(load, 3, n), *choices]) for n in (n_trials, 10 * n_trials)
        )
        _job([*_overrides(load, 3, 12), *choices])  # pays for the imports
        ms = in_turn(large, small, "cpu", rounds=1)
        yield Samples([ms.ours[0] / 1000], [ms.baseline[0] / 1000], case=f"{model}, {split}")


def _overrides(load: Workload, n_subjects: int, n_trials: int) -> list[str]:
    return [
        *("dataset=synthetic", "aug=fr", "logger=csv", "subjects=[1]"),
        *("trainer.max_epochs=1", "trainer.accelerator=cpu", f"window={load.shape.n_times}"),
        f"dataset.n_channels={load.shape.n_channels}",
        f"dataset.n_classes={load.shape.n_classes}",
        f"dataset.n_subjects={n_subjects}",
        f"dataset.n_train={n_trials}",
        f"dataset.n_test={n_trials}",
    ]


def _command(arguments: list[str], status: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode != status or "Traceback" in done.stderr:
        raise FrdwError(f"frdw.train ended with status {done.returncode}:\n{done.stderr[-1000:]}")
    return done.stdout


def _job(overrides: list[str]) -> None:
    with initialize_config_dir(str(CONF_DIR), version_base="1.3"):
        composed = compose("train", overrides)
    plain = cast(dict[str, Any], OmegaConf.to_container(composed, resolve=True))
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        plan, cache = make_plan(parse_config(plain)), Cache(Path(folder))
        run_job(plan, plain, RunFolder(Path(folder), plain), Terminal(), cache)
