"""The paper's datasets: BCI Competition IV 2a and 2b, as BNCI or the competition published them."""

from frdw.sources.bnci.source import MI1, MI2, MI3

__all__ = ["MI1", "MI2", "MI3"]
