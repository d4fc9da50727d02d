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

_CONNECT_TIMEOUT_S = 20.0
_UPLOAD_TIMEOUT_S = 120.0

# Or W&B's service process, which starts later, reports errors and usage even of an offline run.
os.environ.setdefault("WANDB_ERROR_REPORTING", "false")


def open_run(init: Callable[..., Any], offline: bool = False) -> Any:
    """Call `init(mode=..., settings=...)` online if that can work, or else say why not."""
    if wandb.run is not None:
        wandb.finish()  # or this job would be logged into the one before
    settings = wandb.Settings(
        silent=True,
        console="off",
        init_timeout=_CONNECT_TIMEOUT_S,
        finish_timeout=_UPLOAD_TIMEOUT_S,
    )
    # Also honours `wandb offline`, which writes a settings file.
    ambient = wandb.setup().settings
    mode = os.environ.get("WANDB_MODE") or ambient.mode
    if mode == "disabled":
        return init(mode=mode, settings=settings)
    if not offline and mode not in ("offline", "dryrun"):
        try:
            if has_login(ambient.base_url):
                return init(mode="online", settings=settings)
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


def close_run(run: Any, failed: bool = False) -> str | None:
    """Returns a line that says where to see the run, or how to upload it."""
    if run.disabled:
        where = None
    elif run.offline:
        folder = shell_word(str(Path(run.dir).parent))
        where = f"W&B ran offline. To upload the run: wandb sync {folder}"
    else:
        where = f"W&B: {run.url}"
    run.finish(exit_code=int(failed))
    return where


class Lifeline:
    """Lets a job outlive W&B's service process, which ends on the SIGTERM that a job may ignore."""

    lost = False

    @contextmanager
    def held(self) -> Iterator[None]:
        """Around calls to W&B. The first error is told and ends the W&B run; none is raised."""
        try:
            yield
        except Exception as error:  # W&B's transports share no base class for their errors
            if not self.lost:
                self.lost = True
                cause = str(error) or type(error).__name__
                print(f"W&B stopped logging ({cause}). The job goes on.", file=sys.stderr)
                for end in (lambda: wandb.finish(exit_code=1), wandb.teardown):
                    with suppress(Exception, SystemExit):  # it passes on the service's status
                        end()
                wandb.run = None  # a run that cannot finish would stay, and fail the next job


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
