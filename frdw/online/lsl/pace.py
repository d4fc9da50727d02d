"""How long ago a sample was taken."""

import math

# A replay that is not in real time keeps its timestamps one period apart, so that markers fall on
# their samples. It tells its speed at the end of its source_id.
_SPEED = " frdw-speed="
# Timestamps that are always further behind are on a clock of their own, not late.
_MAX_LAG_S = 60.0


def tell_speed(source_id: str, speed: float) -> str:
    return f"{source_id}{_SPEED}{speed!r}"


def told_speed(source_id: str) -> float:
    try:
        speed = float(source_id.partition(_SPEED)[2])
    except ValueError:
        return 1.0
    return speed if 0 < speed < math.inf else 1.0


class Pace:
    """Relates a stream's timestamps to this computer's clock. Results are in real seconds."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._least_lag = math.inf

    def heard(self, time: float, now: float) -> None:
        """The sample of this timestamp had arrived by `now`."""
        self._least_lag = min(self._least_lag, now - time / self._speed)

    def lead_s(self, time: float, now: float) -> float:
        """How far a timestamp is ahead of the newest sample that could have arrived."""
        return self._least_lag - (now - time / self._speed)

    def age_s(self, time: float, now: float) -> float:
        """By the clock, or else by how much later than the stream's quickest sample it is."""
        return now - time if self._on_our_clock else -self.lead_s(time, now)

    def time_at(self, now: float) -> float:
        """The timestamp of a sample taken `now`: the one whose `age_s` is 0."""
        if self._on_our_clock or self._least_lag == math.inf:
            return now
        return (now - self._least_lag) * self._speed

    @property
    def _on_our_clock(self) -> bool:
        return self._speed == 1 and 0 <= self._least_lag <= _MAX_LAG_S
