"""Running the chosen rows at each shape and on each device."""

import os
import platform
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch

from frdw import __version__
from frdw.benchmarks import live, online, training, whole_runs
from frdw.benchmarks.catalogue import ROWS, SHAPES
from frdw.benchmarks.results import Result, Spread, judge
from frdw.benchmarks.timing import Samples
from frdw.benchmarks.workload import Workload
from frdw.errors import FrdwError
from frdw.run.quiet import quiet_libraries

FORMAT = 1
# Between the two sides' probabilities. A GPU's reduced-precision convolutions need this much.
TOLERANCE = 1e-3

_MEASURES: dict[str, Callable[[Workload, str], Iterator[Samples]]] = {
    measure.__name__: measure
    for measure in (
        *(training.step, training.step_ensemble, training.step_csp_transformer, training.fit),
        *(online.update_eegnet, online.update_csp_transformer, online.update_csp_svm),
        *(online.simulation, live.push),
        *(whole_runs.startup, whole_runs.memory, whole_runs.scaling),
        *(whole_runs.job, whole_runs.jobs, whole_runs.memory_50, whole_runs.memory_physionet),
        *(whole_runs.accurate_mi3, whole_runs.accurate_physionet),
    )
}


def run(names: Sequence[str], quick: bool, data: Path | None = None) -> Iterator[Result]:
    loads = [Workload(shape, quick, data) for shape in SHAPES]
    with quiet_libraries(threads=1):
        for name in names:
            row = ROWS[name]
            if row.data and not (data and (data / row.data).is_dir()):
                print(f"Skipping {name}: --data must hold {row.data}/", file=sys.stderr)
                continue
            if (row.data or row.unit == "GB") and sys.platform == "win32":
                print(f"Skipping {name}: it is not measured on Windows.", file=sys.stderr)
                continue
            chosen = loads[:1] if row.whole_runs else loads
            for load in [Workload(row.shape, quick)] if row.shape else chosen:
                for device in ["cpu", *(_gpus() if row.on_gpu else [])]:
                    print(f"Measuring {name} at {load.shape} on {device}", file=sys.stderr)
                    torch.manual_seed(0)
                    for samples in _MEASURES[name](load, device):
                        yield _result(name, load, device, samples)


def record(results: list[Result], quick: bool) -> dict[str, Any]:
    """What is written as JSON."""
    packages = ("torch", "lightning", "onnxruntime", "braindecode", "scipy", "scikit-learn")
    return {
        "format": FORMAT,
        "quick": quick,
        "machine": {
            "processor": _processor(),
            "cores": os.cpu_count(),
            "gpu": torch.cuda.get_device_name()
            if _gpus() == ["cuda"]
            else next(iter(_gpus()), None),
            "system": f"{platform.system()} {platform.machine()}",
        },
        "versions": {"frdw": __version__, "python": platform.python_version()}
        | {name: version(name) for name in packages},
        "results": [asdict(result) for result in results],
    }


def _result(name: str, load: Workload, device: str, samples: Samples) -> Result:
    if samples.difference is not None and not samples.difference <= TOLERANCE:
        raise FrdwError(
            f"In {name}, our probabilities differ from the baseline's by {samples.difference:.2g}, "
            "so its times mean nothing. Please report this as a bug."
        )
    row, ours = ROWS[name], Spread.of(samples.ours)
    baseline = Spread.of(samples.baseline) if samples.baseline else None
    target = row.case_targets.get(samples.case, row.target)
    ratio, met = judge(target, ours, baseline)
    held = load.shape == (row.shape or SHAPES[0]) and device == "cpu" and not load.quick
    return Result(
        row=name,
        case=samples.case,
        shape="" if row.data or name == "memory_50" else str(load.shape),
        device=device,
        unit=row.unit,
        ours=ours,
        baseline=baseline,
        ratio=ratio,
        target=target if held else None,
        met=met if held else None,
        difference=samples.difference,
    )


def _gpus() -> list[str]:
    if torch.cuda.is_available():
        return ["cuda"]
    return ["mps"] if torch.backends.mps.is_available() else []


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    for line in cpuinfo.read_text().splitlines() if cpuinfo.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
