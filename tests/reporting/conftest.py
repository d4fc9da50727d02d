import pytest

from frdw.reporting.figure import Drawing, Grid


@pytest.fixture
def no_drawing(monkeypatch):
    """Drawing is most of a report's time, and tests of its tables do without."""
    monkeypatch.setattr(Grid, "_png", lambda *_: b"")
    monkeypatch.setattr(Drawing, "_png", lambda *_: b"")


@pytest.fixture
def drawn(monkeypatch):
    """The axes of each panel that a report draws, by the plot's name and the panel's title."""
    from matplotlib.figure import Figure

    panels = {}

    def keep(grid, title, some):
        for panel in some:
            panels[grid.name, panel.title] = axes = Figure().subplots()
            panel.draw(axes)
        return b""

    def keep_whole(drawing):
        drawing.draw(figure := Figure())
        panels.update({(drawing.name, i): axes for i, axes in enumerate(figure.axes)})
        return b""

    monkeypatch.setattr(Grid, "_png", keep)
    monkeypatch.setattr(Drawing, "_png", keep_whole)
    return panels
