import pytest

from frdw.reporting.plots.figure import Plot


@pytest.fixture
def no_drawing(monkeypatch):
    """Drawing is most of the command's time, and tests of its tables do without."""
    monkeypatch.setattr(Plot, "images", lambda _, *formats: [b""] * len(formats))
