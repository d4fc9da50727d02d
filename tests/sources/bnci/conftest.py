import glob
import json
from types import SimpleNamespace

import pytest

from tests.sources.mock_server import Host, serve


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty MOABB cache, as the folder in which MOABB keeps BNCI's datasets."""
    (tmp_path / "mne_data").mkdir()
    monkeypatch.setenv("MNE_DATA", str(tmp_path / "mne_data"))
    return tmp_path / "mne_data" / "MNE-bnci-data" / "~bci" / "database"


@pytest.fixture
def nemar(monkeypatch):
    """In place of NEMAR's client, which takes only HTTPS: a deposit with the files of `files`."""
    deposit = Host()

    def download(*, dataset, target_dir, include, **_):
        deposit.asked.append(dataset)
        if not deposit.files:
            raise OSError("no route to the host")
        listed = [{"file": f"2b/{name}", "subject": name[2]} for name in deposit.files]
        bodies = {f"sourcedata/2b/{name}": body for name, body in deposit.files.items()}
        bodies["sourcedata/sourcedata_provenance.json"] = json.dumps({"files": listed}).encode()
        for name, body in bodies.items():
            if glob.escape(name) in include:
                (target_dir / name).parent.mkdir(parents=True, exist_ok=True)
                (target_dir / name).write_bytes(body)

    monkeypatch.setattr("nemar.download", download)
    return deposit


@pytest.fixture
def pauses(monkeypatch):
    """The seconds that a download would have slept."""
    slept = []
    monkeypatch.setattr("frdw.sources.bnci.download.time", SimpleNamespace(sleep=slept.append))
    return slept


@pytest.fixture
def host(cache, nemar, pauses, monkeypatch):
    """MOABB's downloads from BNCI go to this server."""
    with serve() as host:
        monkeypatch.setattr("moabb.datasets.bnci.base.BNCI_URL", f"{host.url}~bci/database/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield host
