"""Filling the samples so far to the training length. The paper's way is front-end replication."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from frdw.conventions.own_code import Target, name_of, name_or_target, own_code
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.errors import FrdwError

# From a prefix (..., n_seen) and n_times to a window (..., n_times).
FillFunction = Callable[[FloatArray, int], FloatArray]


def replicate_front(prefix: FloatArray, n_times: int) -> FloatArray:
    """Start the prefix over as often as needed: abc becomes abcabca."""
    n_whole, n_more = divmod(n_times, prefix.shape[-1])
    return np.concatenate([prefix] * n_whole + [prefix[..., :n_more]], axis=-1)


def pad_with_zeros(prefix: FloatArray, n_times: int) -> FloatArray:
    """Append zeros: abc becomes abc0000."""
    window = np.zeros((*prefix.shape[:-1], n_times), dtype=prefix.dtype)
    window[..., : prefix.shape[-1]] = prefix
    return window


def reflect(prefix: FloatArray, n_times: int) -> FloatArray:
    """Run back and forth through the prefix: abc becomes abcbabc."""
    return replicate_front(np.concatenate([prefix, prefix[..., -2:0:-1]], axis=-1), n_times)


def leave_short(prefix: FloatArray, n_times: int) -> FloatArray:
    """Add nothing, for a model that takes any length."""
    return prefix


FILLS: dict[str, FillFunction] = {
    "replicate": replicate_front,
    "zero": pad_with_zeros,
    "reflect": reflect,
    "none": leave_short,
}
FillChoice = Annotated[Any, name_or_target("online.fill", tuple(FILLS))]  # a name, or a Target


@dataclass(frozen=True)
class Fill:
    """One of `FILLS` by its name, or a user's function."""

    name: str = "replicate"
    custom: FillFunction | None = None

    @classmethod
    def chosen(cls, choice: str | Target) -> "Fill":
        """From a name, or a user's function or class."""
        return cls("custom", choice.make_function()) if isinstance(choice, Target) else cls(choice)

    def __call__(self, prefix: FloatArray, n_times: int) -> FloatArray:
        """Fill a filtered prefix (..., n_seen). One of full length is returned as it is."""
        if prefix.shape[-1] == n_times:
            return prefix
        if self.custom is None:
            return FILLS[self.name](prefix, n_times)
        what, wanted = f"The fill {name_of(self.custom)}", (*prefix.shape[:-1], n_times)
        with own_code(what):
            # One trial at a time, as in a Decoder, so that no trial can reach another's window.
            trials = prefix.reshape(-1, *prefix.shape[-3:])
            windows = [np.asarray(self.custom(trial.copy(), n_times)) for trial in trials]
        if windows[0].shape != wanted[-3:]:
            raise FrdwError(
                f"{what} must return the shape {wanted[-3:]} for a prefix of {trials.shape[1:]} "
                f"and n_times={n_times}, but it returned {windows[0].shape}."
            )
        filled = np.array(windows, dtype=prefix.dtype).reshape(wanted)
        if not np.isfinite(filled).all() and np.isfinite(prefix).all():
            raise FrdwError(f"{what} gave NaN or infinity for a finite prefix.")
        return filled

    @property
    def leaves_short(self) -> bool:
        """Whether a model is shown windows shorter than N."""
        return self.name == "none"

    def for_training(self) -> "Fill":
        """Training batches need one length, so under `none` their prefixes are replicated."""
        return Fill() if self.leaves_short else self

    def positions(self, n_seen: int, n_times: int) -> IntArray | None:
        """For filling by an index: which sample of the prefix goes to each place, or -1 for a zero.

        Returns None for a user's function, which may do more than copy samples.
        """
        if self.custom is not None:
            return None
        return self(np.arange(1.0, n_seen + 1), n_times).astype(np.int64) - 1
