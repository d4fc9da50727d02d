import pytest

from tests.sources.mock_server import serve


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty MOABB cache, as the folder in which MOABB keeps BNCI's datasets."""
    (tmp_path / "mne_data").mkdir()
    monkeypatch.setenv("MNE_DATA", str(tmp_path / "mne_data"))
    return tmp_path / "mne_data" / "MNE-bnci-data" / "~bci" / "database"


@pytest.fixture
def host(cache, monkeypatch):
    """MOABB's downloads from BNCI go to this server."""
    with serve() as host:
        monkeypatch.setattr("moabb.datasets.bnci.base.BNCI_URL", f"{host.url}~bci/database/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
        yield host
