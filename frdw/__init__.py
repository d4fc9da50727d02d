"""Online motor-imagery EEG classification with front-end replication and dynamic windows."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from frdw.errors import FrdwError

if TYPE_CHECKING:
    from frdw.api.comparison import compare
    from frdw.api.estimator import FRDWClassifier
    from frdw.api.jobs import dataset, evaluate, fit, make_module
    from frdw.api.result import Result, load
    from frdw.data.datamodules import LeaveOneSubjectOut, WithinSubject
    from frdw.decoder.decision import Decision
    from frdw.decoder.streaming import Decoder
    from frdw.evaluation.simulation import OnlineSimulation
    from frdw.models.network_module import NetworkModule
    from frdw.models.sklearn_module import SklearnModule
    from frdw.sources.arrays import from_arrays, from_mne

__all__ = [
    "Decision",
    "Decoder",
    "FRDWClassifier",
    "FrdwError",
    "LeaveOneSubjectOut",
    "NetworkModule",
    "OnlineSimulation",
    "Result",
    "SklearnModule",
    "WithinSubject",
    "compare",
    "dataset",
    "evaluate",
    "fit",
    "from_arrays",
    "from_mne",
    "load",
    "make_module",
]
__version__ = "0.2.0"

_HOMES = {
    "api.estimator": ("FRDWClassifier",),
    "api.jobs": ("dataset", "evaluate", "fit", "make_module"),
    "api.result": ("Result", "load"),
    "api.comparison": ("compare",),
    "data.datamodules": ("LeaveOneSubjectOut", "WithinSubject"),
    "decoder.decision": ("Decision",),
    "decoder.streaming": ("Decoder",),
    "evaluation.simulation": ("OnlineSimulation",),
    "models.network_module": ("NetworkModule",),
    "models.sklearn_module": ("SklearnModule",),
    "sources.arrays": ("from_arrays", "from_mne"),
}

# ONNX Runtime queues telemetry as it is imported, which other libraries may do before we do.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `import frdw` waits for nothing.
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"frdw.{home}"), name)
    raise AttributeError(f"module 'frdw' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
