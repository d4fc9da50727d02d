"""Online motor-imagery EEG classification with front-end replication and dynamic windows."""

import os
from typing import TYPE_CHECKING, Any

from frdw.errors import FrdwError

if TYPE_CHECKING:
    from frdw.decoder.streaming import Decision, Decoder

__all__ = ["Decision", "Decoder", "FrdwError"]
__version__ = "0.1.0"

# ONNX Runtime queues telemetry as it is imported, which other libraries may do before we do.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `--help` does not wait for SciPy.
    if name in ("Decision", "Decoder"):
        from frdw.decoder import streaming

        return getattr(streaming, name)
    raise AttributeError(f"module 'frdw' has no attribute {name!r}")
