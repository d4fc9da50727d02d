"""`dataset`, `evaluate`, `fit` and `make_module`."""

import random
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from frdw.api import keywords as kw
from frdw.decoder.streaming import Decoder
from frdw.errors import FrdwError
from frdw.notes import to_record
from frdw.run.config import parse_config, parse_dataset
from frdw.run.device import Device
from frdw.run.folder import RunFolder
from frdw.run.plan import make_plan
from frdw.sources.base import Source

if TYPE_CHECKING:
    from frdw.api.result import Result
    from frdw.data.datamodules import FoldData
    from frdw.models.module import ModelModule


def dataset(name: str, /, **keys: Any) -> Source:
    """One of frdw's datasets. Nothing is read or downloaded until it is used.

    Parameters
    ----------
    name : str
        A choice of the config's `dataset`: "synthetic", "mi1", "mi2", "mi3", "moabb" or "files".
    **keys
        That choice's keys, such as `root`, `tmin` or `validation`.

    Examples
    --------
    >>> frdw.dataset("synthetic", n_subjects=2).subjects()
    ('1', '2')
    """
    keywords = {"dataset": name, **{f"dataset.{key}": value for key, value in keys.items()}}
    source = parse_dataset(kw.compose(keywords)["dataset"])
    # A job composes it again, so that a recipe sets only the keys that were not given here.
    object.__setattr__(source, "_keywords", keywords)
    return source


def evaluate(
    data: Source,
    /,
    *,
    out: str | PathLike[str] | None = None,
    logger: Any = None,
    verbose: bool = False,
    **keys: Any,
) -> "Result":
    """Train, simulate online and score, as `python -m frdw.train` does.

    Parameters
    ----------
    data : dataset
        From `frdw.dataset`, `frdw.from_mne` or `frdw.from_arrays`.
    out : path, optional
        Write a run folder here. Unset, none is written.
    logger : "csv", "tensorboard", "wandb", a dict of `logger` keys or a Lightning logger, optional
        Unset, nothing is logged.
    verbose : bool
        Print the progress and the summary. Otherwise notes on the scores come as warnings.
    **keys
        The config's keys. A nested one is a dict, with the choice as its `name`, or is joined by
        two underscores: `online={"tau": 0.8}`, `model__members=3`. These also take objects:
        `model` (an `nn.Module` or `LightningModule` class or factory, or a scikit-learn
        estimator), `stop`, `online`'s `fill`, `alignment` and `adapt`, `aug` (a list of
        transforms), `optimizer`, `scheduler` and `callbacks`. The cache is used only with
        `resume=True` or `cache_dir=`.

    Returns
    -------
    Result
        `results`, `decisions` and `tests` as DataFrames; `decoders`, `notes`, `validation_itr`;
        and `guessing`, a sentence if some accuracy cannot be told from guessing, or else None.

    Examples
    --------
    >>> data = frdw.dataset("synthetic", n_train=40, n_test=20)
    >>> result = frdw.evaluate(data, model="csp_svm", aug="none", subjects=[1], online={"tau": 0.8})
    >>> list(result.results.strategy), result.decoders["1"].tau
    (['fw', 'fw_short', 'frdw'], 0.8)
    """
    plain, record = _config(data, keys, logger)
    config = parse_config(plain)
    if _is_logger(logger):
        config = replace(config, logger=logger)
    elif out is None and config.logger is not None and config.logger.name != "wandb":
        raise FrdwError(f"logger={config.logger.name!r} writes into the run's folder. Give out=.")
    plan = make_plan(config)

    from frdw.api.result import result_of
    from frdw.data.cache import Cache
    from frdw.reporting.loading.runs import run_of
    from frdw.run.job import run_job
    from frdw.run.results_io import NoFolder, failure_noted
    from frdw.run.terminal import Terminal

    folder = NoFolder(record) if out is None else RunFolder(Path(out).expanduser(), record)
    cached = config.resume or config.cache_dir is not None
    cache = Cache.at(config.cache_dir, config.cache_gb) if cached else None
    with _callers_random_state(plan.device), failure_noted(folder):
        finished = run_job(plan, record, folder, Terminal(quiet=not verbose), cache)
    unforeseen = [note for note in finished.notes if note.kind != "settings"]
    for note in () if verbose else unforeseen:
        warnings.warn(str(note), stacklevel=2)
    facts = {"validation_itr": finished.validation_itr, **to_record(finished.notes)}
    facts["validation_hits"] = finished.validation_hits
    return result_of([run_of(folder, finished.tables, **facts)], finished.decoders)


def fit(data: Source, /, **keys: Any) -> Decoder:
    """A final decoder, trained on every trial. No trial is left to score it: `evaluate` first.

    Parameters
    ----------
    data : dataset
        Of one subject, as with `split=all`. Several subjects are pooled into one decoder for a new
        user, as with `split=pooled`; `subjects=` picks among them.
    **keys
        As for `evaluate`.

    Examples
    --------
    >>> data = frdw.dataset("synthetic", n_subjects=1, n_train=20, n_test=20)
    >>> frdw.fit(data, recipe="fast").classes
    ('left_hand', 'right_hand')
    """
    if "split" in keys or keys.get("validate_only"):
        raise FrdwError(
            "frdw.fit trains on every trial. For split= or validate_only=, use evaluate."
        )
    subjects = (
        kw.compose({"subjects": keys.get("subjects")})["subjects"] or _source(data).subjects()
    )
    several = isinstance(subjects, list | tuple) and len(set(subjects)) > 1
    (decoder,) = evaluate(data, split="pooled" if several else "all", **keys).decoders.values()
    return decoder


def make_module(model: Any, data: "FoldData", *, seed: int = 0, **keys: Any) -> "ModelModule":
    """One of frdw's models as an untrained LightningModule, for a Trainer of one's own.

    Parameters
    ----------
    model : str
        "eegnet", "csp_transformer", "braindecode", "csp_svm" or "filterbank".
    data : WithinSubject or LeaveOneSubjectOut
        It gives the sizes, and the bands: the filter bank's own are `data`'s `filter` here.
    **keys
        The model's keys, such as `members`.

    Examples
    --------
    >>> data = frdw.WithinSubject(frdw.dataset("synthetic"), subject=1)
    >>> module = frdw.make_module("eegnet", data, members=3)
    >>> module(torch.zeros(5, data.n_chans, data.n_times)).shape
    torch.Size([5, 2])
    """
    from frdw.models.task import Task

    if given := {"bands", "order", "batch_size"} & keys.keys():
        raise FrdwError(
            f"{given.pop()} is the DataModule's to set: see its filter= and batch_size=."
        )
    plain = kw.compose({"model": model, **{f"model.{key}": value for key, value in keys.items()}})
    spec, *others = parse_config(plain).model.components()
    if others:
        raise FrdwError("The kinds of an ensemble are trained one by one. Make a module for each.")
    return spec.build(Task.of(data), seed)


def _config(data: Source, keys: dict[str, Any], logger: Any) -> tuple[kw.Config, kw.Config]:
    """The config to run, and the one to record."""
    keys = dict(keys)
    if not isinstance(given := keys.pop("dataset", None) or {}, dict):
        raise FrdwError("The dataset is the first argument. dataset= takes a dict of its keys.")
    keys |= {f"dataset.{key}": value for key, value in given.items()}
    if "callbacks" in (keys.get("trainer") or {}):
        raise FrdwError("Give callbacks as callbacks=[...], beside trainer=.")
    by_name = getattr(_source(data), "_keywords", None)
    is_named = logger is not None and not _is_logger(logger)
    keys = (by_name or {"dataset": "custom"}) | keys | {"logger": logger if is_named else None}
    plain = kw.compose(keys)
    plain["logger"] = plain["logger"] if is_named else None
    if by_name:
        return plain, kw.recorded(plain)
    own = {
        k[7:].lstrip("._"): v for k, v in keys.items() if k.startswith(("dataset.", "dataset__"))
    }
    source, shown = kw.with_source(plain, data, own)
    return plain | {"dataset": source}, kw.recorded(plain | {"dataset": shown})


def _source(data: Any) -> Source:
    if not isinstance(data, Source):
        raise FrdwError(
            f"The data are a {type(data).__name__}. "
            "Make a dataset with frdw.dataset, frdw.from_mne or frdw.from_arrays."
        )
    return data


def _is_logger(logger: Any) -> bool:
    return hasattr(logger, "log_metrics")


@contextmanager
def _callers_random_state(device: Device) -> Iterator[None]:
    """A job seeds the global generators, which the caller's own code may rely on."""
    import numpy as np
    import torch

    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[device.index] * (device.kind == "cuda")):
            yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002
