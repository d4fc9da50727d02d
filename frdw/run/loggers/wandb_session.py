"""Opening and closing a W&B run without ever prompting or hanging."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import wandb

from frdw.conventions.quoting import shell_word
from frdw.errors import FrdwError

_CONNECT_TIMEOUT_S = 20.0
_UPLOAD_TIMEOUT_S = 120.0
_PROJECT = re.compile(r"[^/\\#?%:]{0,128}")
_PROJECT_RULE = "a project's name has at most 128 characters, and none of / \\ # ? % :"

# Or W&B's service process, which starts later, reports errors and usage even of an offline run.
os.environ.setdefault("WANDB_ERROR_REPORTING", "false")


def destination(project: str, entity: str | None) -> tuple[str, str | None]:
    """Check a project's name, which may be written ENTITY/PROJECT, as in W&B's addresses.

    Parameters
    ----------
    project : str
        The project. If empty, "frdw".
    entity : str or None
        The user or team, if one was given apart from the project.

    Returns
    -------
    project : str
    entity : str or None

    Raises
    ------
    FrdwError
        If W&B would refuse the name, or if two different entities are named.
    """
    ambient = os.environ.get("WANDB_PROJECT", "")
    if not _PROJECT.fullmatch(ambient):  # W&B reads it as it starts, whatever the run is given
        raise FrdwError(
            f"WANDB_PROJECT={ambient} is not allowed: {_PROJECT_RULE}. "
            "Change or unset it. A user or team goes in WANDB_ENTITY."
        )
    owner, name = project.split("/", 1) if "/" in project else (None, project or "frdw")
    if not name or not _PROJECT.fullmatch(name):
        raise FrdwError(
            f'The W&B project "{project}" is not allowed: {_PROJECT_RULE}. '
            "Give PROJECT or ENTITY/PROJECT, as in logger.project=my-team/frdw."
        )
    if owner and entity and owner != entity:
        raise FrdwError(
            f'The W&B project "{project}" belongs to {owner}, but the entity is set to {entity}. '
            "Name only one of the two."
        )
    return name, owner or entity


def open_run(init: Callable[..., Any], offline: bool = False) -> Any:
    """Call `init(mode=..., settings=...)` online if that can work, or else say why not."""
    if wandb.run is not None:
        wandb.finish()  # or this job would be logged into the one before
    settings = wandb.Settings(
        silent=True,
        console="off",
        init_timeout=_CONNECT_TIMEOUT_S,
        finish_timeout=_UPLOAD_TIMEOUT_S,
        finish_timeout_raises=True,
    )
    # Also honours `wandb offline`, which writes a settings file.
    ambient = wandb.setup().settings
    mode = os.environ.get("WANDB_MODE") or ambient.mode
    if mode == "disabled":
        return init(mode=mode, settings=settings)
    if not offline and mode not in ("offline", "dryrun"):
        try:
            if has_login(ambient.base_url):
                run = init(mode="online", settings=settings)
                # Logging a table needs this client, which cannot be made during an outage.
                with suppress(Exception):
                    run._public_api()
                return run
            reason = "there is no login. To log online: wandb login"
        except wandb.Error as error:
            reason = _reason(error, ambient.base_url)
            wandb.teardown()
        print(f"W&B stays offline: {reason}", file=sys.stderr, flush=True)
    return init(mode="offline", settings=settings)


def _reason(error: Exception, base_url: str) -> str:
    """W&B raises one class for most of these, so its own words are always passed on."""
    said = " ".join(str(error).partition("\nConsider increasing")[0].split()).rstrip(".")
    if re.search("timed out|deadline exceeded|while retrying", said, re.IGNORECASE):
        return f"{base_url} did not answer in {_CONNECT_TIMEOUT_S:g} s ({said}). Check the network."
    if isinstance(error, wandb.errors.AuthenticationError) or "not logged in" in said:
        return f"the login was refused ({said}). To renew it: wandb login --relogin"
    return f"the run was refused ({said}). Check logger.entity, logger.project and the login."


def log_artifact(run: Any, artifact: wandb.Artifact) -> None:
    """Log an artifact as an offline run does: through the log on disk, which `wandb sync` reads.

    Online, `run.log_artifact` bypasses that log, so a long outage would lose the artifact.

    Parameters
    ----------
    run : wandb.Run
        From `open_run`.
    artifact : wandb.Artifact
        With all its files added.
    """
    artifact.finalize()
    try:
        run._interface.publish_artifact(run, artifact, ["latest"], is_user_created=True)
    except (AttributeError, TypeError):  # that is private to W&B, and may change
        run.log_artifact(artifact)


def close_run(run: Any, failed: bool = False) -> str | None:
    """End a run. If W&B fails meanwhile, no error is raised: the run's log is on disk.

    Parameters
    ----------
    run : wandb.Run
        From `open_run`.
    failed : bool
        Whether the job failed. Trouble with W&B is no failure of the job.

    Returns
    -------
    str or None
        A line that says where to see the run, or how to upload it.
    """
    if run.disabled:
        run.finish()
        return None
    folder = shell_word(str(Path(run.dir).parent))
    if run.offline:
        sync = f"wandb sync {folder}"
        where = f"W&B ran offline. To upload the run: {sync}"
    else:
        sync = f"wandb sync --no-skip-online {folder}"
        where = f"W&B: {run.url}"
    try:
        run.finish(exit_code=int(failed))
    except Exception as error:  # W&B's transports share no base class for their errors
        with suppress(Exception, SystemExit):  # it passes on the service's status
            wandb.teardown()
        wandb.run = None  # a run that cannot finish would stay, and fail the next job
        return f"W&B did not get the whole run ({_cause(error)}). To upload what was logged: {sync}"
    return where


def _cause(error: Exception) -> str:
    return str(error).rstrip(".") or type(error).__name__


class Lifeline:
    """Lets a job outlive W&B's service process, which ends on the SIGTERM that a job may ignore."""

    _has_told = False

    @contextmanager
    def held(self) -> Iterator[None]:
        """Around calls to W&B. The first error is told; none is raised, and none ends the run."""
        try:
            yield
        except Exception as error:  # W&B's transports share no base class for their errors
            if not self._has_told:
                self._has_told = True
                print(f"W&B failed to log ({_cause(error)}). The job goes on.", file=sys.stderr)


def has_login(base_url: str) -> bool:
    """Whether W&B finds credentials, asking no server. A malformed key raises `wandb.Error`."""
    ambient = wandb.setup().settings
    before = ambient.base_url, ambient.mode, ambient.silent
    # Offline, W&B would not look. Unless silent, it would ask the server whom to greet.
    ambient.base_url, ambient.mode, ambient.silent = base_url, "online", True
    try:
        return wandb.login(prompt=False, verify=False, relogin=False)
    finally:
        ambient.base_url, ambient.mode, ambient.silent = before
