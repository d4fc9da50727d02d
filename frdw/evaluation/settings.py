"""How trials are decided and scored online. Reading this imports nothing slow."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, StrictInt

from frdw.conventions.schema import Count, Probability
from frdw.errors import FrdwError


@dataclass(frozen=True, kw_only=True)
class SimulationSettings:
    """The keys of the config's `online` that do not bear on training."""

    tau: Probability | Literal["auto"] | None = None
    min_samples: Count | None = None
    rest_s: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 2.0
    calibrate: bool = False
    clock: Literal["itr", "itr_from_cue", "itr_with_rest"] = "itr"
    accuracy: Probability | None = None
    abstain: bool = False
    replicate: bool = True
    timed_trials: Annotated[StrictInt, Field(ge=0)] = 40

    def __post_init__(self) -> None:
        if self.accuracy is not None and isinstance(self.tau, float):
            raise FrdwError("online.accuracy chooses the threshold. Unset it, or online.tau.")

    def check_own_rule(self) -> None:
        if self.accuracy is not None or isinstance(self.tau, float):
            raise FrdwError(
                "A stopping rule of one's own takes the threshold's place. "
                "Unset online.tau and online.accuracy, and give the rule its own arguments."
            )
