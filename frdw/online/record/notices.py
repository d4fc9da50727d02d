"""What the page and the terminal are told of faults."""

import math
import time

_SHOWN_S = 10.0


class Notices:
    def __init__(self) -> None:
        self.problem: str | None = None  # stays until the user does something else
        self._warnings: dict[str, tuple[str, float]] = {}
        self._away_at = -math.inf

    def warn(self, topic: str, text: str) -> None:
        """A lasting fault is told anew only once its last telling has gone from the page."""
        self.recent()
        if (topic or text) not in self._warnings:
            self._warnings[topic or text] = text, time.monotonic()
            print(text, flush=True)

    def recent(self) -> list[str]:
        since = time.monotonic() - _SHOWN_S
        self._warnings = {key: told for key, told in self._warnings.items() if told[1] > since}
        # The page has a place of its own for lost samples.
        return [text for topic, (text, _) in self._warnings.items() if topic != "lost"]

    def signal_is_away(self) -> None:
        self._away_at = time.monotonic()

    def signal_is_back(self) -> None:
        """What was said of the silence no longer holds."""
        told = self._warnings.items()
        self._warnings = {key: said for key, said in told if said[1] > self._away_at}
