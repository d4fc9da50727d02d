"""How trials are decided and scored online. Reading this imports nothing slow."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, InstanceOf, StrictInt

from frdw.conventions.own_code import Target, as_target
from frdw.conventions.presets import check_choice
from frdw.conventions.schema import Count, Probability, validated
from frdw.errors import FrdwError
from frdw.method import paper
from frdw.method.fill import FillChoice
from frdw.method.stopping import StoppingRule, margin_at
from frdw.notes import Note


@dataclass(frozen=True)
class Stop:
    """One of frdw's own stopping rules. Its fields are the keys of `conf/stop/<name>.yaml`."""

    name: Literal["threshold", "margin", "streak"] = "threshold"
    updates: Count = 3  # in a streak

    @property
    def streak(self) -> int:
        return self.updates if self.name == "streak" else 1


def _as_adapter(given: Any) -> Target | None:
    if isinstance(given, dict) and given and given.get("_target_") is None:
        raise FrdwError(
            "online.adapt needs your code's name, as in online.adapt._target_=mine.adapt."
        )
    return as_target(given)


@dataclass(frozen=True, kw_only=True)
class SimulationSettings:
    """The keys of the config's `online` that `OnlineSimulation` takes, and the config's `stop`."""

    stop: InstanceOf[Stop] | InstanceOf[Target] = field(default_factory=Stop)
    tau: Probability | Literal["auto"] | None = None
    min_samples: Count | Literal["auto"] | None = None
    rest_s: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 2.0
    calibrate: bool = False
    clock: Literal["itr", "itr_from_cue", "itr_with_rest"] = "itr"
    accuracy: Probability | None = None
    abstain: bool = False
    fill: FillChoice = "replicate"
    replicate: bool = True  # false is the first release's name for fill=none
    adapt: Annotated[InstanceOf[Target] | None, BeforeValidator(_as_adapter)] = None
    timed_trials: Annotated[StrictInt, Field(ge=0)] = 40

    def __post_init__(self) -> None:
        if self.accuracy is not None and isinstance(self.tau, float):
            raise FrdwError("online.accuracy chooses the threshold. Unset it, or online.tau.")
        has_threshold = self.accuracy is not None or isinstance(self.tau, float)
        if isinstance(self.stop, Target) and has_threshold:
            raise FrdwError(
                "A custom stopping rule takes the threshold's place. "
                "Unset online.tau and online.accuracy, and give the rule its own arguments."
            )
        if not self.replicate and self.fill not in ("replicate", "none"):
            raise FrdwError("online.replicate=false means online.fill=none. Give only online.fill.")

    @property
    def given_min_samples(self) -> int | None:
        return None if self.min_samples == "auto" else self.min_samples

    @property
    def chosen_fill(self) -> str | Target:
        return self.fill if self.replicate else "none"

    def rule(
        self, shortest: int, n_times: int, cross_subject: bool, n_classes: int
    ) -> StoppingRule:
        """The stopping rule before anything is chosen on validation trials."""
        if shortest > n_times:
            raise FrdwError(f"min_samples={shortest} is more than the window's {n_times}.")
        if not isinstance(self.stop, Stop):
            return StoppingRule(shortest, math.nan, self.abstain, self.stop.make_function())
        _, tau = paper.stopping_constants(cross_subject, n_classes)
        is_margin = self.stop.name == "margin"
        if isinstance(self.tau, float):
            tau = self.tau
        elif is_margin:
            tau = margin_at(tau, n_classes)
        return StoppingRule(shortest, tau, self.abstain, margin=is_margin, streak=self.stop.streak)

    @property
    def notes(self) -> list[Note]:
        """On the settings that have no effect."""
        return [
            Note(
                f"online.{key}=auto has no effect with a custom stopping rule. Such a rule is "
                "tuned only by its own method fit(probabilities, lengths, labels).",
                "no_effect",
            )
            for key in ("tau", "min_samples")
            if getattr(self, key) == "auto" and isinstance(self.stop, Target)
        ]


def parse_stop(given: Any) -> Stop | Target:
    """From a name, the keys of the config's `stop`, or a rule of one's own."""
    if isinstance(given, str) and given.isidentifier():
        check_choice("stop", given)
        given = {"name": given}
    if isinstance(given, Stop):
        return given
    if given is not None and not isinstance(given, dict):
        return as_target(given) or Stop()
    keys = dict(given or {})
    name = keys.pop("name", "threshold")
    if keys.get("_target_") is not None:
        return as_target(keys) or Stop()
    if name == "custom":
        raise FrdwError("stop=custom needs your code's name, as in stop._target_=mine.Rule.")
    keys.pop("_target_", None)
    if "updates" in keys and name != "streak":
        raise FrdwError("stop.updates is the length of a streak. Add stop=streak.")
    return validated(Stop, {"name": name, **keys}, "stop.")
