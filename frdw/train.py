"""`python -m frdw.train`: train, simulate online and score."""

import contextlib
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from frdw import __version__
from frdw.conventions.presets import CONF_DIR
from frdw.errors import FrdwError, plain_errors
from frdw.run import imports
from frdw.run.cli.help import help_text, unchecked_help
from frdw.run.cli.hydra_errors import check_flags, check_lengths, translated, with_parts_opened
from frdw.run.folder import RunFolder


@unchecked_help()
@hydra.main(config_path=str(CONF_DIR), config_name="train", version_base="1.3")
def main(cfg: DictConfig) -> float:
    """Run one job and return its validation ITR (or hits), which a sweeper may maximise."""
    job = HydraConfig.get()
    if job.mode == RunMode.MULTIRUN:
        _check_grid(cfg, job)
        return _run(cfg, job, Path(job.sweep.dir).name)
    with plain_errors(), translated(CONF_DIR):  # before Hydra adds a line of its own
        return _run(cfg, job, None)


def _check_grid(cfg: DictConfig, job: HydraConf) -> None:
    """Hydra drops an experiment's own grid, without a word, if `experiment` is swept too."""
    given = {override.split("=")[0] for override in job.overrides.task}
    if cfg.experiment and set(job.sweeper.get("params") or ()) - given:
        raise FrdwError("Launch one experiment at a time: each brings its own grid of jobs.")


def _run(cfg: DictConfig, job: HydraConf, sweep: str | None) -> float:
    plain = cast(dict[str, Any], OmegaConf.to_container(cfg, resolve=True, throw_on_missing=True))
    folder = RunFolder(Path(job.runtime.output_dir), plain)
    try:
        check_lengths(cfg)
        # Each of these imports takes longer than all the checks before it.
        from frdw.run.config import parse_config

        config = parse_config(plain)
        from frdw.run.plan import make_plan

        launched = sweep is not None and not job.launcher["_target_"].endswith(".BasicLauncher")
        if launched and config.jobs == "auto":  # the launcher shares out the cores
            config = replace(config, jobs=1)
        plan = make_plan(config, job.job.num if launched else 0)
        with imports.for_good():
            from frdw.data.cache import Cache
            from frdw.run.job import run_job
            from frdw.run.terminal import Terminal

        terminal, cache = Terminal(), Cache.at(config.cache_dir, config.cache_gb)
        finished = run_job(plan, plain, folder, terminal, cache, sweep, _first_plot)
        terminal.say(f"Output: {folder.path}")
        if finished.validation_hits is not None:
            return finished.validation_hits
        return finished.validation_itr
    except KeyboardInterrupt:
        folder.note(status="interrupted")
        print(f"The finished subjects are in {folder.path}", file=sys.stderr)
        raise
    except Exception as error:
        if isinstance(error, FrdwError) and not sweep and not (folder.path / "run.json").exists():
            _leave_nothing(folder.path)
            raise
        folder.note(status="failed", error=str(error) or repr(error))
        if sweep:  # Hydra goes on to the next job, and tells of this one only at the end
            print(f"Job {job.job.num} failed: {error}", file=sys.stderr)
        raise


def _first_plot(folder: Path) -> bytes | None:
    from frdw.reporting.contents import first_plot

    return first_plot(folder)


def _leave_nothing(folder: Path) -> None:
    """Of a run that was refused before it began there is only what Hydra wrote."""
    if not (folder / "results.csv").exists():
        shutil.rmtree(folder / ".hydra", ignore_errors=True)
        with contextlib.suppress(OSError):  # it holds something else
            if folder.resolve() != Path.cwd():
                folder.rmdir()


def cli() -> None:
    if "--version" in sys.argv[1:]:
        print(f"frdw {__version__}")
        return
    if {"-h", "--help"} & set(sys.argv[1:]):
        print(help_text(CONF_DIR))
        return
    with plain_errors(), translated(CONF_DIR):
        check_flags(sys.argv[1:], CONF_DIR)
        sys.argv[1:] = with_parts_opened(sys.argv[1:])
        main()


if __name__ == "__main__":
    cli()
