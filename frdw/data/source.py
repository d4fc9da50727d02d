"""The first release named this module for one's own datasets. They are in `frdw.sources.base`."""

from frdw.sources.base import Layout, Recording, Recordings, Source

__all__ = ["Layout", "Recording", "Recordings", "Source"]
