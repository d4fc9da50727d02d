"""The rows that run `frdw.train` itself, in a temporary folder."""

import contextlib
import io
import json
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, cast

import pandas as pd
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from frdw.benchmarks.processes import output_of, seconds_in_turn
from frdw.benchmarks.timing import Samples, in_turn, time_ms
from frdw.benchmarks.workload import Workload
from frdw.conventions.presets import CONF_DIR
from frdw.data.cache import Cache
from frdw.run.config import parse_config
from frdw.run.folder import RunFolder
from frdw.run.job import run_job
from frdw.run.plan import make_plan
from frdw.run.terminal import Terminal

_TRAIN = (sys.executable, "-m", "frdw.train")
# A child's peak starts from its parent's size, so a small process stands in between.
_USAGE = (
    "import resource, subprocess, sys;"
    "status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL);"
    "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
    "print(used.ru_maxrss, used.ru_utime + used.ru_stime); sys.exit(status)"
)
_APART = ("logger=csv", "cache_dir=cache", "hydra.run.dir=run", "trainer.accelerator=cpu")
# Our turn. The baseline's is as much longer as the target says, so that both end at about one time.
_TURN_S = 3.0
_EPOCHS: dict[Workload, dict[str, list[int]]] = {}  # each subject's, of fitting and of retraining


def startup(load: Workload, device: str) -> Iterator[Samples]:
    cases = {"--help": ("--help", 0), "a config error": ("online.tau=2", 1)}
    for case, (argument, status) in cases.items():
        command = partial(output_of, [*_TRAIN, argument], status)
        yield Samples([time_ms(command) / 1000 for _ in range(load.size(5, 1))], case=case)


def memory(load: Workload, device: str) -> Iterator[Samples]:
    """Two folds of nine, for a part of an epoch: more of either take no more memory."""
    data = _overrides(load, n_subjects=load.size(9, 2), n_trials=load.size(288, 16))
    for model in ("eegnet", "csp_svm")[: load.size(2, 1)]:
        keys = "split=loso", f"model={model}", "subjects=[1,2]", "trainer.limit_train_batches=50"
        yield Samples([_usage(*data, *keys)[0]], case=model)


def memory_50(load: Workload, device: str) -> Iterator[Samples]:
    sizes = {"n_subjects": (50, 3), "n_channels": (64, 4), "n_train": (100, 12), "n_test": (60, 4)}
    data = [f"dataset.{key}={load.size(*size)}" for key, size in sizes.items()]
    yield Samples([_usage(*data, "recipe=fast", "split=loso", "subjects=[1,2,3]")[0]])


def memory_physionet(load: Workload, device: str) -> Iterator[Samples]:
    yield Samples([_usage(*_physionet(load), "recipe=fast", "split=loso")[0]])


def accurate_mi3(load: Workload, device: str) -> Iterator[Samples]:
    root = f"dataset.root='{load.recordings}/bnci2014-004'"
    yield Samples(
        [_usage("dataset=mi3", root, "recipe=accurate", *["subjects=[1]"] * load.quick)[1]]
    )


def accurate_physionet(load: Workload, device: str) -> Iterator[Samples]:
    assert load.recordings is not None
    n_subjects = 1 if load.quick else len(list(load.recordings.glob("physionet/*R12.edf")))
    yield Samples([_usage(*_physionet(load), "recipe=accurate")[1] / n_subjects])


def job(load: Workload, device: str) -> Iterator[Samples]:
    if load not in _EPOCHS:
        _whole_jobs(load, {"auto": 1})
    told = {"dataset": _mi1(load), "n_times": load.shape.n_times, "epochs": _EPOCHS[load]}
    script = [sys.executable, "-m", "frdw.benchmarks.plain_job", json.dumps(told)]
    ours, baseline = seconds_in_turn([_whole_job(load, "auto"), script], [_TURN_S, 5 * _TURN_S])
    yield Samples([ours], [baseline])


def jobs(load: Workload, device: str) -> Iterator[Samples]:
    ours, baseline = _whole_jobs(load, {"2": 1, "1": 1.7})
    yield Samples([ours], [baseline])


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


def _mi1(load: Workload) -> dict[str, int]:
    sizes = {"n_subjects": (9, 2), "n_train": (288, 16), "n_test": (288, 4), "validation": (12, 1)}
    shape = {"n_channels": load.shape.n_channels, "n_classes": load.shape.n_classes}
    return shape | {key: load.size(*size) for key, size in sizes.items()}


def _whole_job(load: Workload, n_jobs: str) -> list[str]:
    keys = [f"dataset.{key}={value}" for key, value in _mi1(load).items()]
    keys += [f"window={load.shape.n_times}", f"trainer.max_epochs={load.size(30, 1)}"]
    return [*_TRAIN, *keys, *_APART, f"jobs={n_jobs}"]


def _whole_jobs(load: Workload, turns: dict[str, float]) -> list[float]:
    """The seconds with each value of `jobs`. It notes the epochs, which are the same for all."""
    with tempfile.TemporaryDirectory() as folder:
        runs = [[*_whole_job(load, n), f"hydra.run.dir='{folder}/{n}'"] for n in turns]
        seconds = seconds_in_turn(runs, [_TURN_S * turn for turn in turns.values()])
        counts = pd.read_csv(Path(folder, next(iter(turns)), "metrics.csv")).count()
    _EPOCHS[load] = {
        str(n): [int(counts[f"train/loss/{n}/{fit}"]) for fit in ("fit", "retrain")]
        for n in range(1, _mi1(load)["n_subjects"] + 1)
    }
    return seconds


def _physionet(load: Workload) -> list[str]:
    runs = f"{load.recordings}/physionet/*R"
    return [
        *("dataset=files", r"dataset.subject_pattern='S(\d+)R'", *["subjects=[1]"] * load.quick),
        *(f"dataset.train=['{runs}04.edf','{runs}08.edf']", f"dataset.test='{runs}12.edf'"),
        "dataset.events={left:T1,right:T2}",
    ]


def _usage(*overrides: str) -> tuple[float, float]:
    """The peak gigabytes and the CPU seconds of a job in one process, with an empty cache."""
    command = [sys.executable, "-c", _USAGE, *_TRAIN, *_APART, "jobs=1", *overrides]
    peak, seconds = map(float, output_of(command).split())
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9, seconds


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


def _job(overrides: list[str]) -> None:
    with initialize_config_dir(str(CONF_DIR), version_base="1.3"):
        composed = compose("train", overrides)
    plain = cast(dict[str, Any], OmegaConf.to_container(composed, resolve=True))
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        plan, cache = make_plan(parse_config(plain)), Cache(Path(folder))
        run_job(plan, plain, RunFolder(Path(folder), plain), Terminal(), cache)
