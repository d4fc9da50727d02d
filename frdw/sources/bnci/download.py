"""BNCI's files in MOABB's cache, downloaded when they are not there yet."""

import tempfile
from pathlib import Path

from frdw.errors import FrdwError
from frdw.sources.bnci.mat import read_mat
from frdw.sources.bnci.protocol import Protocol
from frdw.sources.moabb.store import cache_folder, download_lock, failure_cause, moabb_settings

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
    for path in paths:
        if path.is_file():
            return path
    with download_lock(paths[0].parent, name):
        if not paths[0].is_file():  # another job may have fetched it while this one waited
            _download(paths[0], protocol)
    return paths[0]


def _download(target: Path, protocol: Protocol) -> None:
    """MOABB keeps whatever a server answers, so a file enters the cache only once it reads."""
    with (
        moabb_settings(),
        tempfile.TemporaryDirectory(prefix=".download-", dir=target.parent) as staging,
    ):
        from moabb.datasets import download
        from moabb.datasets.bnci import base

        url = f"{base.BNCI_URL}{protocol.code}/{target.name}"
        try:
            fetched = Path(download.data_dl(url, "BNCI", path=staging))
        except OSError as error:
            raise FrdwError(
                f"Could not download {url}: {failure_cause(error)}. {_BY_HAND}"
            ) from error
        try:
            read_mat(fetched, protocol)
        except FrdwError as error:
            raise FrdwError(
                f"What {url} sent is not a whole BNCI file, so it was not kept. {_BY_HAND}"
            ) from error
        fetched.replace(target)
