"""How much memory a job's process will take, and how much there is."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

import psutil

from frdw.data.prepared import KEPT_BYTES, SubjectTrials
from frdw.errors import FrdwError
from frdw.models.own_specs import SklearnSpec
from frdw.models.specs import FilterBankSpec, NetworkSpec
from frdw.run.plan import Component, Plan

_LIBRARIES_BYTES = 1.2e9
_FLOAT_BYTES = 4
# Allowances that no real GPU has confirmed: for a process's context and kernels, and for the
# activations and gradients of one input value.
_GPU_CONTEXT_BYTES = 1e9
_ACTIVATION_BYTES = 50 * _FLOAT_BYTES
# So many subjects are read before the others are taken to be like the smallest of them.
_TELLING = 3


class Footprint:
    """An estimate that is settled as the subjects are read."""

    def __init__(self, plan: Plan, cached: bool) -> None:
        self._plan, self._cached = plan, cached
        self._seen: list[tuple[int, int]] = []

    def add(self, trials: SubjectTrials) -> None:
        """Refuses the job as soon as it is plain that it cannot fit."""
        self._seen.append((trials.n_bytes, len(trials.train)))
        if len(self._seen) >= min(_TELLING, len(self._plan.pool)) and self.n_bytes > total_bytes():
            raise FrdwError(
                f"This job needs about {self.n_bytes / 1e9:.1f} GB of memory, and there are "
                f"{total_bytes() / 1e9:.1f} GB. To make it fit: {'; or '.join(self._ways())}."
            )

    @property
    def trials_bytes(self) -> int:
        """Of all subjects' prepared trials."""
        return sum(size for size, _ in self._subjects)

    @property
    def n_trials(self) -> int:
        """The most that one model is trained on."""
        counts = [count for _, count in self._subjects]
        if not self._plan.kind.cross_subject:
            return max(counts)
        return sum(counts) - self._plan.kind.tests * min(counts)

    @property
    def n_bytes(self) -> float:
        plan, held = self._plan, self.trials_bytes
        each = max(map(self._trial_values, plan.components), default=0)
        if plan.alignment and not plan.alignment.can_fit:
            each += len(plan.settings.filter.bands) * len(plan.settings.ch_names) ** 2
        held = min(held, KEPT_BYTES) if self._cached else held
        in_hand = 4 * max(size for size, _ in self._subjects)  # as it is read, and as it is tested
        return _LIBRARIES_BYTES + held + in_hand + self.n_trials * each * _FLOAT_BYTES

    @property
    def gpu_bytes(self) -> float:
        """What a process takes of the GPU: one network's training trials and one of its steps."""
        plan, most = self._plan, 0
        if plan.device.kind == "cpu":
            return 0
        for component in plan.components:
            spec = component.spec
            if isinstance(spec, NetworkSpec):
                trials = self.n_trials * self._trial_values(component) * _FLOAT_BYTES
                window = (
                    len(component.bands)
                    * len(plan.settings.ch_names)
                    * plan.settings.window_samples
                )
                step = spec.members * spec.batch_size * window * _ACTIVATION_BYTES
                most = max(most, trials + step)
        return _GPU_CONTEXT_BYTES + most

    @property
    def _subjects(self) -> Sequence[tuple[int, int]]:
        return self._seen + [min(self._seen)] * (len(self._plan.pool) - len(self._seen))

    def _trial_values(self, component: Component) -> int:
        """What a model holds of each training trial while it is fitted."""
        plan, spec = self._plan, component.spec
        n_signals = len(component.bands) * len(plan.settings.ch_names)
        if isinstance(spec, FilterBankSpec) and not plan.config.aug.transforms:
            return (
                min(n_signals, len(component.bands) * spec.n_components)
                * plan.settings.trial_samples
            )
        # A pipeline of one's own is given all windows at once, in double precision.
        n_copied = (
            4
            * plan.windows_per_trial
            * plan.settings.window_samples
            * isinstance(spec, SklearnSpec)
        )
        return n_signals * (plan.settings.trial_samples + n_copied)

    def _ways(self) -> list[str]:
        plan, specs = self._plan, [component.spec for component in self._plan.components]
        ways = {
            "give cache_dir=, so that subjects wait on the disk": not self._cached,
            "use aug=none": any(isinstance(spec, SklearnSpec) for spec in specs),
            "leave out aug.transforms": bool(plan.config.aug.transforms)
            and any(isinstance(spec, FilterBankSpec) for spec in specs),
            "use fewer bands": len(plan.settings.filter.bands) > 1,
            "use split=within": plan.kind.cross_subject,
            "take fewer channels, or shorten the trial with dataset.tmax": True,
        }
        return [way for way, helps in ways.items() if helps]


def total_bytes() -> int:
    return min([psutil.virtual_memory().total, *_group_limits()])


def free_bytes() -> int:
    left = [limit - psutil.Process().memory_info().rss for limit in _group_limits()]
    return min([psutil.virtual_memory().available, *left])


def _group_limits(own: Path = Path("/proc/self/cgroup"), root: str = "/sys/fs/cgroup") -> list[int]:
    """Those that a container or SLURM sets on Linux, which psutil does not see."""
    limits = []
    for line in own.read_text().splitlines() if own.exists() else ():
        _, controller, group = line.split(":", 2)
        if name := {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller):
            for folder in (Path(group), *Path(group).parents):
                with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                    limits.append(int(Path(root, controller, *folder.parts[1:], name).read_text()))
    return limits
