"""What the page and the terminal are told of faults."""

import time

_SHOWN_S = 10.0


class Notices:
    def __init__(self) -> None:
        self.problem: str | None = None  # stays until the user does something else
        self._warnings: dict[str, tuple[str, float]] = {}

    def warn(self, topic: str, text: str) -> None:
        """A lasting fault is told anew only once its last telling has gone from the page."""
        self.recent()
        if (topic or text) not in self._warnings:
            self._warnings[topic or text] = text, time.monotonic()
            print(text, flush=True)

    def recent(self) -> list[str]:
        since = time.monotonic() - _SHOWN_S
        self._warnings = {key: told for key, told in self._warnings.items() if told[1] > since}
        return [text for text, _ in self._warnings.values()]
