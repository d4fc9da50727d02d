"""Users' objects in a decoder: stored by skops, and loaded only on trust."""

import json
import zipfile
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np

from frdw.conventions.own_code import name_of, own_code
from frdw.decoder.predictors import Predictor
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.errors import FrdwError

# Types that skops does not list as safe, and that run no code but what the file names elsewhere.
_INERT = {"numpy.dtype", "functools.partial"}


class CannotSave(FrdwError):
    """A model or rule that works in this process, but has no stored form."""


class NeedsTrust(FrdwError):
    def __init__(self, names: Collection[str], trusted: Collection[str]) -> None:
        packages = sorted({*map(package_of, names), *trusted})
        flags = " ".join(f"--trust {package}" for package in packages)
        super().__init__(
            f"Loading it would run code from outside frdw: {', '.join(sorted(names))}. If you "
            f"trust that code and whoever made the file, pass trust={packages} in Python, "
            f"or {flags} to a command."
        )


@dataclass(frozen=True)
class EstimatorPredictor(Predictor):
    """Anything fitted that has `predict_proba` on (trials, channels, samples)."""

    kind = "skops"
    estimator: Any
    adapter: Callable[..., Any] | None = None

    @property
    def adapts(self) -> bool:
        return self.adapter is not None

    def adapt(self, windows: FloatArray, labels: IntArray | None) -> None:
        if self.adapter is not None:
            signals = windows.reshape(len(windows), -1, windows.shape[-1]).astype(np.float64)
            run_adapter(self.adapter, self.estimator, signals, labels)

    def __call__(self, windows: FloatArray, n_seen: int) -> FloatArray:
        what = f"predict_proba of {name_of(self.estimator)}"
        signals = windows.reshape(len(windows), -1, windows.shape[-1]).astype(np.float64)
        with own_code(what):
            found = np.asarray(self.estimator.predict_proba(signals), dtype=np.float64)
        if found.ndim != 2 or len(found) != len(windows):
            raise FrdwError(
                f"{what} must give (trials, classes), but gave {found.shape} for {signals.shape}."
            )
        if not np.isfinite(found).all():
            raise FrdwError(f"{what} gave NaN or infinity for finite windows of {signals.shape}.")
        if found.min() < 0 or np.abs(found.sum(axis=1) - 1).max() > 1e-3:
            raise FrdwError(
                f"{what} must give probabilities: none below 0, and rows that sum to 1."
            )
        return found


@dataclass(frozen=True)
class UnsavedPredictor(Predictor):
    """A model that works only in memory."""

    kind = "unsaved"

    @property
    def reason(self) -> str:
        """Why it cannot be saved."""
        raise NotImplementedError


@dataclass(frozen=True)
class UnexportedNetwork(UnsavedPredictor):
    predict: Callable[[FloatArray, int], FloatArray]
    error: str

    @property
    def reason(self) -> str:
        return self.error

    def __call__(self, windows: FloatArray, n_seen: int) -> FloatArray:
        return self.predict(windows, n_seen)


def run_adapter(adapter: Callable[..., Any], model: Any, windows: Any, labels: Any) -> None:
    """Call a user's `adapt(model, X, y)`."""
    what = f"The adapter {name_of(adapter)}"
    with own_code(what):
        returned = adapter(model, windows, labels)
    if returned is not model and isinstance(returned, type(model)):
        raise FrdwError(f"{what} returned another model. It must change the given one in place.")


def pack(thing: Any, name: str = "") -> bytes:
    """The stored form of an object, which is known to load again."""
    from skops import io

    try:
        content = io.dumps(thing)
        io.loads(content, trusted=io.get_untrusted_types(data=content))
    except Exception as error:  # skops runs the object's own __reduce__ and __setstate__
        cause = str(error).strip().partition("\n")[0][:160]
        raise CannotSave(
            f"{name or name_of(thing)} cannot be stored without pickle ({cause}). Define its "
            "classes and functions at the top level of a module, and use no lambda."
        ) from error
    return content


def unpack(contents: Sequence[bytes], trust: Collection[str]) -> list[Any]:
    """Load what `pack` gave, if `trust` has the top-level packages of all the code that it names.

    The scikit-learn and NumPy types that skops knows to be safe come along with any of those.
    """
    if not contents:
        return []
    from skops import io

    names = [io.get_untrusted_types(data=content) for content in contents]
    needed = {name for own in names for name in own} - _INERT or set(map(_outermost, contents))
    if lacking := {name for name in needed if package_of(name) not in trust}:
        raise NeedsTrust(lacking, trust)
    try:
        return [
            io.loads(content, trusted=own) for content, own in zip(contents, names, strict=True)
        ]
    except (ImportError, AttributeError) as error:
        raise FrdwError(
            f"It needs {', '.join(sorted(needed))}, which cannot be imported here ({error}). "
            "Run from the folder that holds that code, or install its package."
        ) from error


def packages_in(thing: Any) -> set[str]:
    """The top-level packages whose code an object is made of."""
    from skops import io

    return {package_of(name) for name in io.get_untrusted_types(data=pack(thing))}


def package_of(name: str) -> str:
    return name.partition(".")[0]


def _outermost(content: bytes) -> str:
    with zipfile.ZipFile(BytesIO(content)) as archive:
        schema = json.loads(archive.read("schema.json"))
    return f"{schema['__module__']}.{schema['__class__']}"
