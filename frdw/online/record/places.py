"""Where electrodes lie on a drawing of the head."""

from functools import cache

import mne
import numpy as np

from frdw.conventions.channels import channel_key

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


def place_of(name: str) -> tuple[float, float] | None:
    """The place of a 10-10 electrode, seen from above: to the right and to the front of Cz.

    Fpz, T8 and Oz are about 1 from Cz. Returns None for any other name.
    """
    key = channel_key(name)
    return _places().get(_OLD_NAMES.get(key, key))


@cache
def _places() -> dict[str, tuple[float, float]]:
    positions = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    places = {}
    for name, (x, y, z) in positions.items():
        radius, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
        right, front = np.round([radius * np.cos(angle), radius * np.sin(angle)], 3).tolist()
        places[channel_key(name)] = right, front
    return places
