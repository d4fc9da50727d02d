"""Choosing a job's device, and trying it before anything is downloaded."""

import os
import subprocess
import warnings
from dataclasses import dataclass
from typing import Any

from frdw.errors import FrdwError

# pip keeps the torch that it has, whatever that is built for.
_REINSTALL = "Run `pip uninstall torch torchaudio`, and install both"
_BUILDS = "https://pytorch.org/get-started/"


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

    @property
    def for_torch(self) -> str:
        return f"cuda:{self.index}" if self.kind == "cuda" else self.kind

    def free_bytes(self) -> int:
        """The GPU's memory that other processes can take."""
        import torch

        if self.kind == "mps":
            torch.mps.empty_cache()
            return torch.mps.recommended_max_memory() - torch.mps.driver_allocated_memory()
        torch.cuda.empty_cache()
        return torch.cuda.mem_get_info(self.index)[0]


def choose_device(trainer: dict[str, Any], has_network: bool, job_number: int = 0) -> Device:
    """From the config's `trainer` keys. Jobs with other numbers take other GPUs, in turn."""
    wanted, devices = trainer["accelerator"], trainer["devices"]
    if wanted == "cpu" or (wanted == "auto" and not has_network):
        return Device()
    import torch

    with warnings.catch_warnings(action="ignore"):  # of the same faults, at length
        # What the driver lists, whether torch can run on it or not.
        n_gpus = 0 if wanted == "mps" else torch.cuda.device_count()
        card = None if n_gpus or wanted == "mps" else _nvidia_card()
        if n_gpus:
            kind, index = "cuda", job_number % n_gpus if devices == 1 else devices[0]
        elif wanted != "cuda" and torch.backends.mps.is_available():
            kind, index = "mps", 0
        elif card:
            return _without_gpu(wanted, _unseen(card, torch.__version__, torch.version.cuda))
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
            return _without_gpu(wanted, problem)
    return Device(kind, index, name) if has_network else Device()


def _without_gpu(wanted: str, problem: str) -> Device:
    if wanted == "auto":
        return Device(note=f"{problem} This job runs on the CPU.")
    raise FrdwError(f"{problem} trainer.accelerator=cpu does without it.")


def _nvidia_card() -> str | None:
    """The name of the first card that NVIDIA's driver lists, unless the user hides the cards."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles"):  # the last is SLURM's
        return None
    command = ["nvidia-smi", "--query-gpu=name", "--format=csv,noheader"]
    try:
        listed = subprocess.run(command, capture_output=True, timeout=10, check=True).stdout
    except (OSError, subprocess.SubprocessError):  # no driver, or no card
        return None
    return listed.decode(errors="replace").strip().partition("\n")[0].strip() or None


def _unseen(card: str, version: str, cuda: str | None) -> str:
    """Why torch does not list a card that the driver lists, and the fix."""
    problem = f"The GPU ({card}) cannot be used: torch {version}"
    if cuda is None:
        return (
            f"{problem} is built without CUDA, as pip's is on Windows. {_REINSTALL} for CUDA, "
            f"as {_BUILDS}locally/ shows."
        )
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES")
    if hidden is not None:
        return f"{problem} finds none under CUDA_VISIBLE_DEVICES={hidden}. Correct or unset that."
    return f"{problem} does not find it. {_fix(cuda, '')}"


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
    if cuda.startswith("13."):
        return (
            f"This torch is built for CUDA {cuda}: it needs driver 580 or newer, and runs on no "
            "V100 or GTX 10xx. Update the driver, or use torch 2.14, the last that is built for "
            f"CUDA 12.6. {_REINSTALL} as {_BUILDS}previous-versions/ shows."
        )
    return (
        f"This torch is built for CUDA {cuda}. Update the driver, or use a build that suits the "
        f"card. {_REINSTALL} as {_BUILDS}locally/ shows."
    )
