"""The order and timing of a run's trials."""

import math
from collections.abc import Sequence

import numpy as np

CROSS_S = 1.5
CUE_S = 1.0  # the first part of the imagery
IMAGERY_S = 4.0  # from the cue
REACTION_S = 0.5  # from the cue to the part of the imagery that is trained on
REST_S = (1.5, 3.0)
_ROUND = 5  # trials of each class that are shuffled together
_ROUNDS_TO_A_BREAK = 2


class Plan:
    """Shuffled in short rounds, so that a run is balanced wherever it is stopped or cut."""

    def __init__(
        self, classes: Sequence[str], n_each: int, rng: np.random.Generator, needed_s: float = 0
    ) -> None:
        """`needed_s` is how long after the cue a decoder may listen."""
        self._rng, self.imagery_s = rng, max(IMAGERY_S, math.ceil(needed_s))
        self._to_come: list[str] = []
        for start in range(0, n_each, _ROUND):
            labels = list(classes) * min(_ROUND, n_each - start)
            self._to_come += [labels[i] for i in rng.permutation(len(labels))]
        self._break_every = _ROUND * _ROUNDS_TO_A_BREAK * len(classes)
        self.n_total = len(self._to_come)  # without those that are repeated
        self._n_shown = 0
        self.serial = 0  # of the next showing: a trial that is shown again has a new one
        self.rest_s = rng.uniform(*REST_S)

    @property
    def label(self) -> str | None:
        """Of the trial that is on, or next."""
        return self._to_come[0] if self._to_come else None

    @property
    def break_is_due(self) -> bool:
        return bool(self._to_come) and self._n_shown % self._break_every == 0

    def advance(self) -> None:
        self._to_come.pop(0)
        self._n_shown += 1
        self.renew()

    def postpone(self) -> None:
        """Show this trial again, at a place that cannot be guessed."""
        label = self._to_come.pop(0)
        self._to_come.insert(self._rng.integers(min(len(self._to_come), _ROUND) + 1), label)
        self.renew()

    def repeat(self, label: str) -> None:
        """Add a trial after the next, which the page may have begun."""
        self._to_come.insert(1 + self._rng.integers(min(len(self._to_come), _ROUND) + 1), label)

    def renew(self) -> None:
        self.serial += 1
        self.rest_s = self._rng.uniform(*REST_S)
