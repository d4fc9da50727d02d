"""MI3 without its test sessions, for choosing settings. Run from the root of the clone:

python -m frdw.train dataset=mi3 dataset._target_=experiments.development.Session3 ...
"""

from dataclasses import dataclass

from frdw.sources.base import Recording, Recordings
from frdw.sources.bnci import MI3


@dataclass(frozen=True, kw_only=True)
class Session3(MI3):
    """Trains on sessions 1 and 2 and tests on session 3, the first with feedback."""

    def load(self, subject: str) -> Recordings:
        sessions = super().load(subject).train
        return Recordings(sessions[:2], sessions[2:])


@dataclass(frozen=True, kw_only=True)
class EarlierSession(MI3):
    """Tests on session 1 or 2 and trains on the other two: a new day of a kind that it knows."""

    session: int = 2

    def load(self, subject: str) -> Recordings:
        sessions = list(super().load(subject).train)
        tested = sessions.pop(self.session - 1)
        return Recordings(tuple(sessions), (tested,))


@dataclass(frozen=True, kw_only=True)
class HalfOfSession3(Session3):
    """Trains on the first half of session 3 as well, and tests on its second half."""

    def load(self, subject: str) -> Recordings:
        whole = super().load(subject)
        (last,) = whole.test
        half = len(last.cues) // 2
        cut = last.cues[half] - 100  # in the rest before that cue
        first = Recording(last.signal[:, :cut], last.cues[:half], last.labels[:half])
        second = Recording(last.signal[:, cut:], last.cues[half:] - cut, last.labels[half:])
        return Recordings((*whole.train, first), (second,))
