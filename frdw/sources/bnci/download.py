"""BNCI's files in MOABB's cache, downloaded when they are not there yet."""

import sys
import tempfile
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from frdw.errors import FrdwError
from frdw.sources.bnci.mat import read_mat
from frdw.sources.bnci.protocol import Protocol
from frdw.sources.moabb.store import (
    cache_folder,
    chosen_provider,
    download_lock,
    failure_cause,
    moabb_settings,
    nemar_store,
)
from frdw.storage import file_digest

# Under the cache's MNE-bnci-data: where MOABB keeps the files, and where older versions did.
_SUBFOLDERS = ("~bci/database", "database/data-sets")
_PAUSES_S = (2, 10, 30)  # between the attempts at one file
_BY_HAND = (
    "Run the command again later: finished files are kept. Or download the files from "
    "https://bnci-horizon-2020.eu/database/data-sets and set dataset.root to their folder."
)


def cached_files(names: Sequence[str], protocol: Protocol) -> list[Path]:
    """The paths of BNCI files. MOABB is imported, and the network used, only if one is missing."""
    paths = {name: _found(name, protocol) for name in names}
    missing = [name for name, path in paths.items() if path is None]
    if missing:
        paths |= _download_all(missing, protocol)
    return [path for path in paths.values() if path]


@cache
def published() -> dict[str, tuple[int, str]]:
    """Each file's size in bytes and its SHA-256 sum, by name, as NEMAR lists them."""
    _, *lines = Path(__file__).with_name("checksums.tsv").read_text(encoding="utf-8").splitlines()
    return {name: (int(size), sha256) for name, size, sha256 in map(str.split, lines)}


def _folders(protocol: Protocol) -> list[Path]:
    root = cache_folder("BNCI") / "MNE-bnci-data"
    return [root / folder / protocol.code for folder in _SUBFOLDERS]


def _found(name: str, protocol: Protocol) -> Path | None:
    paths = [folder / name for folder in _folders(protocol)]
    return next(filter(Path.is_file, paths), None) or _in_nemar_store(name, protocol)


def _in_nemar_store(name: str, protocol: Protocol) -> Path | None:
    return min(nemar_store(protocol.moabb_code, protocol.nemar_id).rglob(name), default=None)


def _download_all(names: list[str], protocol: Protocol) -> dict[str, Path]:
    folder, paths = _folders(protocol)[0], {}
    chosen = chosen_provider()
    providers = [chosen] if chosen else ["upstream", "nemar"]
    sizes_mb = {name: published()[name][0] / 1e6 for name in names}
    count = "1 file" if len(names) == 1 else f"{len(names)} files"
    _say(
        f"Downloading {count} of BNCI {protocol.code}, {sum(sizes_mb.values()):.0f} MB, to {folder}"
    )
    for number, name in enumerate(names, 1):
        _say(f"{name} ({number}/{len(names)}, {sizes_mb[name]:.0f} MB)")
        with download_lock(folder, name):
            # Another job may have fetched it while this one waited.
            path = _found(name, protocol) or _download(folder / name, protocol, providers)
        if file_digest(path) != published()[name][1]:
            _say(
                f"Warning: {path} differs from the published file by its SHA-256 sum. It is kept, "
                "but its results may differ from other people's. Delete it to download it again."
            )
        paths[name] = path
    return paths


def _download(target: Path, protocol: Protocol, providers: list[str]) -> Path:
    """Try the providers in turn. One that fails moves to the end of the list, for the next file."""
    failures: list[FrdwError] = []
    for provider in list(providers):
        name, fetch = {"upstream": ("Graz", _from_graz), "nemar": ("NEMAR", _from_nemar)}[provider]
        if failures:
            _say(f"{failures[-1]} Trying {name}'s copy.")
        try:
            return fetch(target, protocol)
        except FrdwError as error:
            failures.append(error)
            providers.append(providers.pop(0))
    raise FrdwError(" ".join([*map(str, failures), _BY_HAND])) from failures[-1]


def _from_graz(target: Path, protocol: Protocol) -> Path:
    for pause_s in _PAUSES_S:
        try:
            return _from_graz_once(target, protocol)
        except FrdwError as error:
            if not _may_pass(error.__cause__):
                raise
            _say(f"{error} Trying again in {pause_s} s.")
        time.sleep(pause_s)
    return _from_graz_once(target, protocol)


def _may_pass(cause: BaseException | None) -> bool:
    """True of a busy server, a poor connection and a broken file; false of a 404 or a full disk."""
    from requests import HTTPError, RequestException

    if isinstance(cause, HTTPError) and cause.response is not None:
        return cause.response.status_code >= 500 or cause.response.status_code in (408, 429)
    return isinstance(cause, RequestException | FrdwError)


@moabb_settings()
def _from_graz_once(target: Path, protocol: Protocol) -> Path:
    """MOABB keeps whatever a server answers, so a file enters the cache only once it reads."""
    from moabb.datasets import download
    from moabb.datasets.bnci import base

    url = f"{base.BNCI_URL}{protocol.code}/{target.name}"
    with tempfile.TemporaryDirectory(prefix=".download-", dir=target.parent) as staging:
        try:
            fetched = Path(download.data_dl(url, "BNCI", path=staging))
        except OSError as error:
            raise FrdwError(f"Could not download {url}: {failure_cause(error)}.") from error
        try:
            read_mat(fetched, protocol)
        except FrdwError as error:
            raise FrdwError(
                f"What {url} sent is not a whole BNCI file, so it was not kept."
            ) from error
        return fetched.replace(target)


@moabb_settings()
def _from_nemar(target: Path, protocol: Protocol) -> Path:
    """Fetch all of the subject's files. NEMAR's client retries, and verifies each."""
    from moabb import datasets

    dataset = getattr(datasets, protocol.moabb_code.replace("-", "_"))()
    failure = f"Could not download {target.name} from NEMAR"
    try:
        with download_lock(target.parent, protocol.nemar_id):  # subjects share its list of files
            dataset.sourcedata_path(subject=int(target.name[1:3]))
    except (datasets.download.NemarDownloadError, OSError) as error:
        raise FrdwError(f"{failure}: {failure_cause(error.__cause__ or error)}.") from error
    if path := _in_nemar_store(target.name, protocol):
        return path
    raise FrdwError(f"{failure}: its copy has no such file.")


def _say(text: str) -> None:
    print(text, file=sys.stderr)
