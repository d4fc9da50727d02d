"""Finding every job under a folder, also those that left no run behind."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from frdw.errors import FrdwError
from frdw.reporting.loading.runs import Run, read_run
from frdw.reporting.loading.settings import affects_results
from frdw.reporting.loading.studies import Study
from frdw.reporting.wording import count, natural_order

_INSIDE_A_RUN = {"decoders", "learnt", "tables", "wandb"}
MADE_UP = "made up for"


@dataclass(frozen=True)
class Job:
    name: str
    status: str
    overrides: tuple[str, ...] = ()
    detail: str = ""
    run: Run | None = None

    @property
    def wanting(self) -> bool:
        """Whether results are missing because of it."""
        return self.status not in ("finished", MADE_UP)

    @property
    def refused(self) -> bool:
        """Whether its command was turned down before anything was trained."""
        return self.status == "failed" and self.run is not None and not self.run.record.subjects

    @property
    def asked(self) -> str:
        """The overrides that bear on its results."""
        pairs = ((text.split("=")[0].lstrip("+~"), text) for text in self.overrides)
        shown = ("seed", "subjects", "experiment")
        return " ".join(text for key, text in pairs if key in shown or affects_results(key))


def find_jobs(root: Path) -> list[Job]:
    if not root.is_dir():
        what = "is a file" if root.exists() else "does not exist"
        raise FrdwError(f"{root} {what}. Give the folder of a run or a sweep.")
    jobs: dict[Path, Job] = {}
    sweeps = []
    for here, folders, files in os.walk(root):
        path = Path(here)
        if "multirun.yaml" in files:
            sweeps.append(path)
        is_run = "run.json" in files or "results.csv" in files
        if is_run or ".hydra" in folders:
            jobs[path] = _job(path, _name(path, root), is_run)
        skipped = _INSIDE_A_RUN if is_run else ()
        folders[:] = [name for name in folders if name[0] != "." and name not in skipped]
    found = list(jobs.values())
    mistyped = [job for path, job in jobs.items() if job.refused and path.parent not in sweeps]
    for sweep in sweeps:
        own = {path: job for path, job in jobs.items() if path.is_relative_to(sweep)}
        missing = _never_started(sweep, root, own)
        found += missing
        if all(job.refused for job in own.values()) and not (sweep / ".submitit").exists():
            mistyped += [*own.values(), *(job for job in missing if job.status != "unreadable")]
    for parent in {path.parent for path in jobs if path != root}:
        found += _never_drawn([path for path in jobs if path.parent == parent], root)
    # A command of which nothing ever ran is no experiment, unless there is nothing else to show.
    found = [job for job in found if job not in mistyped] or found
    if not found:
        raise FrdwError(
            f"There is no run in {root} or below it. Give a folder that `python -m frdw.train` "
            "wrote: runs land in outputs/ and sweeps in multirun/."
        )
    if all(job.status == "unreadable" for job in found):
        raise FrdwError(f"No run in {root} can be read. {found[0].name}: {found[0].detail}")
    return sorted(found, key=lambda job: natural_order(job.name))


def settled(jobs: Sequence[Job], studies: Sequence[Study]) -> list[Job]:
    """The same jobs, with those marked whose work other runs did, as a sweep's second launch."""
    done = {frozenset(j.asked.split(" ")) for j in jobs if j.status == "finished" and j.overrides}
    variants = [variant for study in studies for variant in study.every_variant]

    def made_up(job: Job) -> bool:
        run = job.run
        if run and run.lacking:
            own, seed = [v for v in variants if run in v.runs], str(run.record.seed)
            return bool(own) and not any((s, seed) in v.gaps for v in own for s in run.lacking)
        return bool(job.overrides) and frozenset(job.asked.split(" ")) in done

    return [
        replace(job, status=MADE_UP, detail=f"First {job.status}. {job.detail}".strip())
        if job.wanting and job.status != "unreadable" and made_up(job)
        else job
        for job in jobs
    ]


def _name(path: Path, root: Path) -> str:
    return root.resolve().name if path == root else path.relative_to(root).as_posix()


def _job(path: Path, name: str, is_run: bool) -> Job:
    try:
        overrides = tuple(map(str, _read_yaml(path / ".hydra" / "overrides.yaml")))
    except Exception:  # they only describe the job, and a copy of a run may well lack them
        overrides = ()
    if not is_run:
        return Job(name, "killed or still running", overrides, "It has not begun to train.")
    try:
        run = read_run(path, name)
    except FrdwError as error:
        return Job(name, "unreadable", overrides, str(error))
    return Job(name, run.status, overrides, run.record.error or "", run)


def _never_started(sweep: Path, root: Path, jobs: dict[Path, Job]) -> list[Job]:
    name = _name(sweep / "multirun.yaml", root)
    try:
        hydra = _read_yaml(sweep / "multirun.yaml")["hydra"]
        sweeper = hydra["sweeper"]
        if not sweeper["_target_"].endswith(".BasicSweeper"):
            return []
        params = [f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()]
        planned = _grid([*params, *hydra["overrides"]["task"]])
    except FrdwError as error:
        return [Job(name, "unreadable", detail=str(error))]
    except Exception:  # YAML, OmegaConf and Hydra's grammar each have errors of their own
        detail = "multirun.yaml is damaged, so jobs that never started cannot be listed."
        return [Job(name, "unreadable", detail=detail)]
    started = {frozenset(job.overrides) for job in jobs.values()}
    missing = []
    for number, overrides in enumerate(planned):
        folder = sweep / str(number)
        known_by_number = folder in jobs and not jobs[folder].overrides
        if frozenset(overrides) not in started and not known_by_number:
            missing.append(Job(_name(folder, root), "never started", overrides))
    return missing


def _never_drawn(siblings: list[Path], root: Path) -> list[Job]:
    """A search has no multirun.yaml. It draws its jobs as it goes, and each knows how many."""
    try:
        hydra = _read_yaml(siblings[0] / ".hydra" / "hydra.yaml")["hydra"]
        left = hydra["sweeper"]["n_trials"] - len(siblings) if hydra["mode"] == "MULTIRUN" else 0
    except Exception:  # not a search, or a copy that no longer says
        return []
    name = _name(siblings[0].with_name("..."), root)
    detail = f"{count(left, 'trial')} of the search."
    return [Job(name, "never started", detail=detail)] if left > 0 else []


def _grid(arguments: list[str]) -> list[tuple[str, ...]]:
    """The overrides of each job, in the order in which Hydra numbers them."""
    choices: dict[str, list[str]] = {}
    for override in OverridesParser.create().parse_overrides(arguments):
        key = override.get_key_element()
        if override.is_hydra_override():
            continue
        if not override.is_sweep_override():
            values = [override.get_value_element_as_str()]
        elif override.value_type is not None and override.value_type.name == "GLOB_CHOICE_SWEEP":
            raise FrdwError(f"{key} is swept by glob(), so jobs that never started are not listed.")
        else:
            values = list(override.sweep_string_iterator())
        choices[key] = [f"{key}={value}" for value in values]
    return list(itertools.product(*choices.values()))


def _read_yaml(path: Path) -> Any:
    return OmegaConf.to_container(OmegaConf.load(path), resolve=False)
