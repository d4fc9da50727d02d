"""Choosing a job's device, and trying it before anything is downloaded."""

import warnings
from dataclasses import dataclass
from typing import Any

from frdw.errors import FrdwError


@dataclass(frozen=True)
class Device:
    kind: str = "cpu"  # or "cuda" or "mps"
    index: int = 0
    name: str = "CPU"
    note: str | None = None  # why it is not the GPU that is there

    @property
    def options(self) -> dict[str, Any]:
        """For Lightning's Trainer."""
        return {"accelerator": self.kind, "devices": [self.index] if self.kind == "cuda" else 1}


def choose_device(trainer: dict[str, Any], has_network: bool, job_number: int = 0) -> Device:
    """From the config's `trainer` keys. Jobs with other numbers take other GPUs, in turn."""
    wanted, devices = trainer["accelerator"], trainer["devices"]
    if wanted == "cpu" or (wanted == "auto" and not has_network):
        return Device()
    import torch

    with warnings.catch_warnings(action="ignore"):  # of the same faults, at length
        # What the driver lists, whether torch can run on it or not.
        n_gpus = 0 if wanted == "mps" else torch.cuda.device_count()
        if n_gpus:
            kind, index = "cuda", job_number % n_gpus if devices == 1 else devices[0]
        elif wanted != "cuda" and torch.backends.mps.is_available():
            kind, index = "mps", 0
        elif wanted == "auto":
            return Device()
        else:
            raise FrdwError(
                f"trainer.accelerator={wanted}, but torch {torch.__version__} finds no such GPU. "
                "Check its driver and that torch is built for it, or use trainer.accelerator=cpu."
            )
        if not 0 <= index < max(n_gpus, 1):
            raise FrdwError(f"trainer.devices=[{index}], but the GPUs are 0 to {n_gpus - 1}.")
        try:
            name = _try(kind, index)
        except Exception as error:  # a RuntimeError, an AssertionError or one of torch's own
            cause = str(error).strip().partition("\n")[0].partition(". ")[0].rstrip(".")
            problem = f"The GPU cannot be used ({cause}). {_fix(torch.version.cuda, cause)}"
            if wanted == "auto":
                return Device(note=f"{problem} This job runs on the CPU.")
            raise FrdwError(f"{problem} trainer.accelerator=cpu does without it.") from error
    return Device(kind, index, name) if has_network else Device()


def _try(kind: str, index: int) -> str:
    """Returns the device's name."""
    import torch

    ones = torch.ones(1, 1, 4, device=torch.device(kind, index))
    torch.nn.functional.conv1d(ones, ones).item()
    return f"{torch.cuda.get_device_name(index)} (cuda:{index})" if kind == "cuda" else "Apple GPU"


def _fix(cuda: str | None, cause: str) -> str:
    if "memory" in cause or "busy" in cause:
        return "End the programs that hold it, or choose another with trainer.devices=[1]."
    if cuda is None:
        return "Update the system and torch."
    needs = ": it needs driver 580 or newer, and runs on no V100 or GTX 10xx"
    return (
        f"This torch is built for CUDA {cuda}{needs if cuda.startswith('13.') else ''}. Update the "
        "driver, or install torch and torchaudio for an older CUDA, such as 12.6."
    )
