"""Overrides that reach Hydra unchanged when they are pasted into a shell."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence

_BARE = re.compile(r"[A-Za-z_/][\w/.-]*|0|-?[1-9][0-9]{0,15}", re.ASCII)
_KEYWORDS = {"null", "true", "false", "inf", "nan"}


def override(key: str, value: str | float | Sequence[str] | Mapping[str, str]) -> str:
    """`key=value` for this system's shell."""
    windows = os.name == "nt"
    text = _hydra_value(value, "'" if windows else '"')
    if windows:
        return f'"{key}={text}"' if re.search(r"[^\w/.-]", text) else f"{key}={text}"
    # zsh and bash both expand {a,b} and [ab], which shlex quotes.
    return f"{key}={shlex.quote(text)}"


def _hydra_value(value: str | float | Sequence[str] | Mapping[str, str], quote: str) -> str:
    if isinstance(value, int | float):
        return f"{value:.10g}"
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{k}:{_hydra_value(v, quote)}" for k, v in value.items()) + "}"
    if not isinstance(value, str):
        return "[" + ",".join(_hydra_value(item, quote) for item in value) + "]"
    if _BARE.fullmatch(value) and value.lower() not in _KEYWORDS:
        return value
    # OmegaConf would interpolate ${...}. Backslashes double only before what they could escape.
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", value)
    text = re.sub(rf"(\\*)({quote}|\Z)", lambda m: m[1] * 2 + (m[2] and f"\\{quote}"), text)
    return f"{quote}{text}{quote}"
