"""BNCI's files in MOABB's cache, downloaded when they are not there yet."""

import sys
import tempfile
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

# Under the cache's MNE-bnci-data: where MOABB keeps the files, and where older versions did.
_SUBFOLDERS = ("~bci/database", "database/data-sets")
_BY_HAND = (
    "Try again later, or download the files from https://bnci-horizon-2020.eu/database/data-sets "
    "and set dataset.root to their folder."
)


def cached_file(name: str, protocol: Protocol) -> Path:
    """The path of a BNCI file. MOABB is imported, and the network used, only if it is missing."""
    cache = cache_folder("BNCI")
    paths = [cache / "MNE-bnci-data" / folder / protocol.code / name for folder in _SUBFOLDERS]

    def found() -> Path | None:
        return next(filter(Path.is_file, paths), None) or _in_nemar_store(name, protocol)

    if path := found():
        return path
    with download_lock(paths[0].parent, name):
        # Another job may have fetched it while this one waited.
        return found() or _download(paths[0], protocol)


def _in_nemar_store(name: str, protocol: Protocol) -> Path | None:
    return min(nemar_store(protocol.moabb_code, protocol.nemar_id).rglob(name), default=None)


def _download(target: Path, protocol: Protocol) -> Path:
    sources = {"upstream": _from_graz, "nemar": _from_nemar}
    failures: list[FrdwError] = []
    for provider in [chosen] if (chosen := chosen_provider()) else sources:
        if failures:
            print(f"{failures[-1]} Trying NEMAR's copy.", file=sys.stderr)
        try:
            with moabb_settings():
                return sources[provider](target, protocol)
        except FrdwError as error:
            failures.append(error)
    raise FrdwError(" ".join([*map(str, failures), _BY_HAND])) from failures[-1]


def _from_graz(target: Path, protocol: Protocol) -> Path:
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


def _from_nemar(target: Path, protocol: Protocol) -> Path:
    """Fetch all of the subject's files. NEMAR's client holds each against its checksum."""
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
