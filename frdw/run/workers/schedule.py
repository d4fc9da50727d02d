"""Going through a job's subjects: from the cache, in this process, or side by side."""

import multiprocessing
import time
from collections.abc import Callable
from dataclasses import replace

from joblib import cpu_count

from frdw.conventions.own_code import as_text
from frdw.data.prepared import PreparedData
from frdw.errors import FrdwError
from frdw.evaluation.subject import SubjectResult
from frdw.models.specs import BraindecodeSpec, CSPTransformerSpec, EEGNetSpec, NetworkSpec
from frdw.run.plan import Plan
from frdw.run.subject import reused, run_subject
from frdw.run.training import Context
from frdw.run.workers.memory import Footprint, free_bytes
from frdw.run.workers.pool import SubjectTask, WorkerPool, pack, side_by_side

# A process takes seconds to start, which less work than this does not earn back.
_WORTH_S = 30.0
_STEP_S = 0.003  # a network's training step takes about this, and as much again for each member
# The models that take long, and are known to come back whole from their weights.
_HANDED_ON = (EEGNetSpec, CSPTransformerSpec, BraindecodeSpec)


def start_early(pool: WorkerPool, plan: Plan, footprint: Footprint) -> None:
    """The workers that will probably be needed, judged by the first subject's trials."""
    each_s = _training_s(plan, footprint.n_trials)
    n_workers = count_workers(plan, len(plan.subjects), each_s, footprint)
    if n_workers > 1:
        pool.have_idle(n_workers)


def run_subjects(
    context: Context,
    pool: WorkerPool,
    prepared: PreparedData,
    footprint: Footprint,
    keep: Callable[[SubjectResult], None],
) -> None:
    """`keep` is given each subject's result as soon as there is one."""
    plan, waiting = context.plan, []
    for subject in plan.subjects:
        if result := reused(context, prepared, subject):
            keep(result)
        else:
            waiting.append(subject)
    each_s = _training_s(plan, footprint.n_trials)  # of other models, the first subject tells
    while waiting:
        n_workers = count_workers(plan, len(waiting), each_s, footprint, pool.n_bytes)
        job = _packed(context, prepared) if n_workers > 1 else None
        pool.have_idle(n_workers if job else 0)
        if job:
            context.progress.say(f"{n_workers} subjects run side by side.")
            shared_out = subject_tasks(plan, waiting, n_workers)
            for task in side_by_side(context, pool, job, shared_out, n_workers, keep):
                keep(run_subject(replace(context, ahead=task.ahead), prepared, task.subject))
            return
        started = time.monotonic()
        keep(run_subject(context, prepared, waiting.pop(0)))
        each_s = time.monotonic() - started


def count_workers(
    plan: Plan, n_waiting: int, each_s: float, footprint: Footprint, held_bytes: int = 0
) -> int:
    config = plan.config
    if config.jobs != "auto":
        return min(config.jobs, n_waiting)
    callbacks = [target.what for target in config.callbacks.values() if target]
    if (
        n_waiting * each_s < _WORTH_S
        or multiprocessing.parent_process()  # somebody else is sharing out the cores
        # One's own may use the logger's run, or keep what it sees, which only works here.
        or any(not _module_of(each).startswith("lightning.") for each in callbacks)
    ):
        return 1
    n_cores = cpu_count(only_physical_cores=True)
    # Apple's GPU uses the main memory, and CUDA's libraries take room there too.
    n_fitting = int((free_bytes() + held_bytes) / (footprint.n_bytes + footprint.gpu_bytes))
    if plan.device.kind != "cpu":
        n_fitting = min(n_fitting, int(plan.device.free_bytes() / footprint.gpu_bytes))
    return max(1, min(n_waiting, n_cores // config.threads, n_fitting))


def subject_tasks(plan: Plan, subjects: list[str], n_workers: int) -> list[SubjectTask]:
    """The last two rounds go in halves, which fill the workers' time more evenly at the end."""
    splits = all(type(component.spec) in _HANDED_ON for component in plan.components)
    splits = splits and not plan.decoder
    n_whole = len(subjects) - 2 * n_workers * (splits and len(subjects) > n_workers)
    return [SubjectTask(subject, fit_only=at >= n_whole) for at, subject in enumerate(subjects)]


def _module_of(callback: object) -> str:
    return callback if isinstance(callback, str) else callback.__module__


def _training_s(plan: Plan, n_trials: int) -> float:
    """Roughly, the time of one subject's networks."""
    trainer, seconds = plan.config.trainer, 0.0
    for spec in (each.spec for each in plan.components if isinstance(each.spec, NetworkSpec)):
        n_batches = n_trials * plan.windows_per_trial / spec.batch_size
        if (limit := trainer["limit_train_batches"]) is not None:
            n_batches = min(n_batches, limit) if isinstance(limit, int) else n_batches * limit
        n_steps = trainer["max_epochs"] * n_batches
        n_steps = min(n_steps, trainer["max_steps"]) if trainer["max_steps"] > 0 else n_steps
        seconds += n_steps * _STEP_S * (1 + spec.members) * plan.n_fits / len(plan.components)
    return seconds


def _packed(context: Context, prepared: PreparedData) -> bytes | None:
    try:
        return pack(context, prepared)
    except Exception as error:  # whatever an object of the user's raises when it is copied
        if (jobs := context.plan.config.jobs) == "auto":
            return None
        raise FrdwError(
            f"jobs={jobs} sends the model and the data to other processes, and something in them "
            f"cannot be sent ({as_text(error)}). Use jobs=1."
        ) from error
