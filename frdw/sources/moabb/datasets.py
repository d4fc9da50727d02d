"""Finding a dataset in MOABB by name, and reading a subject's runs from it."""

import difflib
import inspect
import os
import re
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any

import numpy as np

from frdw.conventions.quoting import override
from frdw.errors import FrdwError
from frdw.sources.moabb.store import (
    cache_folder,
    download_lock,
    failure_cause,
    moabb_settings,
    nemar_store,
)

_LIST = "MOABB lists its datasets at https://moabb.neurotechx.com/docs/dataset_summary.html"


def open_dataset(name: str, options: Mapping[str, Any], events: Collection[str] | None) -> Any:
    """MOABB's dataset object. `events` are those that will be used, if not all."""
    with moabb_settings():
        kind = _find(name)
        parameters = inspect.signature(kind).parameters
        known = [key for key, value in parameters.items() if value.kind is not value.VAR_KEYWORD]
        if unknown := [key for key in options if key not in known]:
            raise FrdwError(
                f'{kind.__name__} has no option "{unknown[0]}". '
                f"dataset.options takes: {', '.join(known) or 'nothing'}."
            )
        try:
            dataset = kind(**{**_defaults(known, options), **options})
        except Exception as error:  # each class checks its arguments in its own way
            raise FrdwError(
                f"MOABB cannot set up {kind.__name__}: {failure_cause(error)}. "
                "Check dataset.options."
            ) from error
    if dataset.paradigm != "imagery":
        raise FrdwError(
            f"{kind.__name__} is a {dataset.paradigm} dataset, not motor imagery. {_LIST}"
        )
    if hasattr(dataset, "hand_runs") and events is not None:
        # PhysioNet keeps these two tasks in runs of their own: half the download can be spared.
        hands, feet = {"left_hand", "right_hand"} & {*events}, {"hands", "feet"} & {*events}
        if hands and not feet:
            dataset.feet_runs = []
        if feet and not hands:
            dataset.hand_runs = []
    return dataset


def read_runs(dataset: Any, subject: Any, root: Path | None) -> list[tuple[str, str, Any]]:
    """A subject's (session, run, Raw) in recorded order, downloading what the cache lacks."""
    name = type(dataset).__name__
    cache = root if root is not None and _is_cache(root) else None
    folder = cache or cache_folder()
    with moabb_settings(cache), download_lock(folder, name), _contained():
        # MOABB fills its cache from this folder, by file name, before it asks a server.
        if root is not None and cache is None:
            dataset._sourcedata_store = lambda: root
        elif dataset.nemar_id:
            dataset._sourcedata_store = lambda: nemar_store(dataset.code, dataset.nemar_id)
        started = time.time()
        try:
            sessions = dataset.get_data(subjects=[subject])[subject]
        except Exception as error:  # downloaders, archives and readers have errors of their own
            raise FrdwError(_advice(name, subject, error, folder, started)) from error
    runs = [(session, run, raw) for session in sessions for run, raw in sessions[session].items()]
    if hasattr(dataset, "hand_runs"):  # PhysioNet's runs come by task, not by time
        numbers = dataset.hand_runs + dataset.feet_runs
        return sorted(runs, key=lambda run: numbers[_index(run[1])])
    return sorted(runs, key=lambda run: (_index(run[0]), _index(run[1])))


def _find(name: str) -> Any:
    from moabb.datasets.utils import dataset_list

    kinds = {_plain(kind.__name__): kind for kind in dataset_list}
    if _plain(name) in kinds:
        return kinds[_plain(name)]
    close = difflib.get_close_matches(_plain(name), kinds, n=3)
    hint = f"Did you mean {' or '.join(kinds[key].__name__ for key in close)}? " if close else ""
    raise FrdwError(f'MOABB has no dataset "{name}". {hint}{_LIST}')


def _defaults(known: Collection[str], options: Mapping[str, Any]) -> dict[str, Any]:
    """Left to itself, the fake dataset is unseeded, and each of its trials overlaps the next."""
    defaults = {"seed": 0, "n_events": int(np.min(options.get("duration", 120))) // 4}
    return {key: value for key, value in defaults.items() if key in known}


def _plain(name: str) -> str:
    return re.sub(r"[-_ ]", "", name).lower()


def _index(name: str) -> int:
    digits = re.match(r"\d+", name)
    return int(digits[0]) if digits else 0


def _is_cache(root: Path) -> bool:
    if not root.is_dir():
        raise FrdwError(
            f"dataset.root {root} is not a folder. Name a MOABB cache or a folder of the "
            "dataset's files, or leave dataset.root unset."
        )
    names = [path.name for path in root.iterdir() if not path.name.startswith(".")]
    return not names or any(name.startswith("MNE-") or name == "NEMAR" for name in names)


@contextmanager
def _contained() -> Iterator[None]:
    """Some of MOABB's readers reseed NumPy's global generator, and some let it unpickle."""
    load, state = np.load, np.random.get_state()  # noqa: NPY002

    @wraps(load)
    def load_plain(*args: Any, **kwargs: Any) -> Any:
        return load(*args, **{**kwargs, "allow_pickle": False})

    np.load = load_plain
    try:
        yield
    finally:
        np.load = load
        np.random.set_state(state)  # noqa: NPY002


def _advice(name: str, subject: Any, error: Exception, cache: Path, started: float) -> str:
    from requests import RequestException

    what = f"subject {subject} of {name}"
    if "allow_pickle" in str(error):
        return (
            f"{name} is published as pickled arrays, which can run code and are never opened. "
            "If you trust them, export the runs to FIF with MOABB and use dataset=files."
        )
    if "accept=True" in str(error):
        return (
            f"{name} may only be downloaded by those who accept its licence, which MOABB's page on "
            f"it names. If you have read it and accept it, add the option accept, as in "
            f"{override('dataset.options', {'accept': '1'})}. {_LIST}"
        )
    if pages := _remove_web_pages(cache, started):
        return (
            f"Could not download {what}: the server sent a web page or nothing in place of "
            f"{pages[0].name}, so it was not kept. Try again later."
        )
    if isinstance(error, RequestException):
        return (
            f"Could not download {what}: {failure_cause(error)}. Try again later, or set "
            "dataset.root to a folder that holds its files."
        )
    return (
        f"MOABB could not read {what}: {failure_cause(error)}. If a file is damaged, delete it "
        f"from {cache}, and the next run fetches it again."
    )


def _remove_web_pages(cache: Path, since: float) -> list[Path]:
    """MOABB would keep a login or error page under the name of the file that it asked for."""
    pages = []
    for folder in cache.glob("MNE-*-data"):
        for parent, _, names in os.walk(folder):
            for path in (Path(parent, name) for name in names):
                if path.suffix not in {".edf", ".bdf", ".gdf", ".mat", ".zip", ".gz", ".fif"}:
                    continue
                try:
                    if path.stat().st_mtime < since - 2:  # some file systems round times down
                        continue
                    with path.open("rb") as file:
                        start = file.read(256).lstrip().lower()
                    if not path.stat().st_size or start.startswith((b"<!doctype", b"<html")):
                        path.unlink()
                        pages.append(path)
                except OSError:  # a job for another dataset has moved it
                    continue
    return pages
