"""Using MOABB's cache of downloads quietly, offline when it is full, and from parallel jobs."""

import fnmatch
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from frdw.storage import safe_name


def cache_folder(sign: str | None = None) -> Path:
    """Where MOABB keeps downloads: all, or those of the dataset that it calls `sign`."""
    import mne

    own = mne.get_config(f"MNE_DATASETS_{sign}_PATH") if sign else None
    return Path(own or mne.get_config("MNE_DATA") or "~/mne_data").expanduser().absolute()


def nemar_store(code: str, nemar_id: str) -> Path:
    """Where MOABB's own `download()` puts a dataset's original files, from their copy at NEMAR."""
    return cache_folder(code.upper()) / "NEMAR" / nemar_id / "sourcedata"


def chosen_provider() -> str | None:
    """`upstream` or `nemar`, if the user has told MOABB to download from that one only."""
    import mne

    provider = str(mne.get_config("MOABB_DOWNLOAD_PROVIDER")).lower()
    return provider if provider in ("upstream", "nemar") else None


@contextmanager
def download_lock(folder: Path, name: str) -> Iterator[None]:
    """Let one job at a time fetch `name` into a folder."""
    from filelock import FileLock, Timeout

    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):  # a lab's shared cache: nobody writes, so nobody waits
        yield
        return
    lock = FileLock(folder / f".{safe_name(name)}.lock")
    try:
        lock.acquire(timeout=2)
    except Timeout:
        print(f"Waiting for another job that is fetching {name}.", file=sys.stderr)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


@contextmanager
def moabb_settings(cache: Path | None = None) -> Iterator[None]:
    """Call MOABB inside this block. Progress bars show; its and MNE's chatter does not.

    `cache` takes the place of the folders that MNE's settings name.
    """
    import mne
    import pooch

    settings = {
        # Finding it unset, MOABB writes MNE's config file, which parallel jobs then corrupt.
        "MNE_DATA": str(cache or cache_folder()),
        # MOABB's default asks a second provider first, even when the cache is full.
        "MOABB_DOWNLOAD_PROVIDER": mne.get_config("MOABB_DOWNLOAD_PROVIDER") or "upstream",
    }
    if cache is not None:
        keys = {*mne.get_config(), *os.environ}
        settings |= dict.fromkeys(fnmatch.filter(keys, "MNE_DATASETS_*_PATH"), str(cache))
    before = {key: os.environ.get(key) for key in settings}
    # pooch's logger stands outside the logging tree, so `logging.disable` may not reach it.
    downloads = pooch.get_logger()
    level, disabled = downloads.level, logging.root.manager.disable
    os.environ.update(settings)
    try:
        downloads.setLevel(logging.ERROR)
        logging.disable(max(disabled, logging.WARNING))
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            yield
    except BaseException as error:
        _end_progress_bars(error)
        raise
    finally:
        downloads.setLevel(level)
        logging.disable(disabled)
        for key, value in before.items():
            if value is None:
                os.environ.pop(key, None)
            else:
                os.environ[key] = value


def _end_progress_bars(error: BaseException | None) -> None:
    """A download that breaks off leaves its bar open, held by the traceback. It would print when
    it is collected, and once wandb is imported, printing during a collection can crash Python 3.11.
    """
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__cause__


def failure_cause(error: BaseException) -> str:
    """Why a download or a read failed, in a few words."""
    from requests import exceptions

    if isinstance(error, exceptions.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code}"
    if isinstance(error, exceptions.ChunkedEncodingError):
        return "the connection broke off"
    if isinstance(error, exceptions.ConnectionError | exceptions.Timeout):
        return "the server cannot be reached"
    return (str(error).strip() or type(error).__name__).splitlines()[0][:200].rstrip(".")
