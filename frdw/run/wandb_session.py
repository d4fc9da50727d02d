"""Opening and closing a W&B run without ever prompting or hanging."""

import netrc
import os
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import wandb

_CONNECT_TIMEOUT_S = 20.0
_UPLOAD_TIMEOUT_S = 120.0


def open_run(init: Callable[..., Any], offline: bool = False) -> Any:
    """Call `init(mode=..., settings=...)` online if that can work, and offline otherwise."""
    if wandb.run is not None:
        wandb.finish()  # or this job would be logged into the one before
    settings = wandb.Settings(
        silent=True,
        console="off",
        init_timeout=_CONNECT_TIMEOUT_S,
        finish_timeout=_UPLOAD_TIMEOUT_S,
        login_timeout=1,
    )
    # Also honours `wandb offline`, which writes a settings file.
    ambient = wandb.setup().settings
    mode = os.environ.get("WANDB_MODE") or ambient.mode
    if mode == "disabled":
        return init(mode=mode, settings=settings)
    if not offline and mode not in ("offline", "dryrun") and has_login(ambient.base_url):
        try:
            return init(mode="online", settings=settings)
        except wandb.Error:  # no network, or a login that the server refuses
            wandb.teardown()
    return init(mode="offline", settings=settings)


def close_run(run: Any, failed: bool = False) -> str | None:
    """Returns a line that says where to see the run, or how to upload it."""
    if run.disabled:
        where = None
    elif run.offline:
        folder = shlex.quote(str(Path(run.dir).parent))
        where = f"W&B ran offline. To upload the run: wandb sync {folder}"
    else:
        where = f"W&B: {run.url}"
    run.finish(exit_code=int(failed))
    return where


def has_login(base_url: str) -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    for path in (os.environ.get("NETRC"), "~/.netrc", "~/_netrc"):
        try:
            if path and urlsplit(base_url).netloc in netrc.netrc(Path(path).expanduser()).hosts:
                return True
        except (OSError, netrc.NetrcParseError):
            continue
    return False
