"""How a trial ended."""

from dataclasses import dataclass
from typing import Literal

Status = Literal["decided", "abstained", "invalid", "unfinished"]


@dataclass(frozen=True)
class Decision:
    """How a trial ended. Only the status `decided` has a label; otherwise send no command.

    Attributes
    ----------
    label : str or None
        The class.
    confidence : float
        The top probability. NaN if the trial is invalid or unfinished.
    n_samples : int
        The length of the window that the decision rests on, at the model's rate.
    status : {"decided", "abstained", "invalid", "unfinished"}
    reason : str or None
        Why there is no command, such as "C3 is flat or railed". None if there is one.
    at : int or None
        For a self-paced command, how many samples of the recording had been pushed when its window
        was complete. None for a cued trial.
    """

    label: str | None
    confidence: float
    n_samples: int
    status: Status = "decided"
    reason: str | None = None
    at: int | None = None
