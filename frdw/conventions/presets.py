"""The choices in `conf/`, for callers that have no Hydra command line."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from frdw.errors import FrdwError, did_you_mean

# Inside the package once installed, and beside it in a clone.
_PACKAGE = Path(__file__).resolve().parents[1]
CONF_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (CONF_DIR / group).glob("*.yaml"))


def check_choice(group: str, name: str) -> None:
    if name not in (known := choices(group)):
        hint = did_you_mean(str(name), known)
        raise FrdwError(f"There is no {group}={name}.{hint} Choose from: {', '.join(known)}.")


def preset(group: str, given: str | Mapping[str, Any], default: str) -> dict[str, Any]:
    """A choice's keys. `given` is its name, or keys to change, with the choice as `name`."""
    changes = {"name": given} if isinstance(given, str) else dict(given)
    name = changes.pop("name", default)
    check_choice(group, name)
    keys: Any = OmegaConf.to_container(OmegaConf.load(CONF_DIR / group / f"{name}.yaml"))
    return keys | changes
