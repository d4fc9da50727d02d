import pytest


@pytest.fixture(autouse=True)
def no_second_provider(monkeypatch):
    """A download that fails on a mock server must not go on to the real NEMAR."""
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
