"""Words and overrides for printed commands, which arrive unchanged when pasted into a shell."""

import json
import os
import re
import shlex
from collections.abc import Mapping, Sequence

_WINDOWS = os.name == "nt"
_BARE = re.compile(r"[A-Za-z_/][\w/.-]*|0|-?[1-9][0-9]{0,15}", re.ASCII)
_KEYWORDS = {"null", "true", "false", "inf", "nan"}
# What one shell or another does not take literally between double quotes.
_UNPORTABLE = re.compile(r'["$`!%\n]|\\\\|\\\Z')


def shell_word(text: str) -> str:
    """`text` as one argument: in a form for every shell if there is one, or for this system's."""
    if re.fullmatch(r"[\w/.:+-]+", text):
        return text
    if not _UNPORTABLE.search(text):
        return f'"{text}"'
    return _cmd_word(text) if _WINDOWS else shlex.quote(text)


def _cmd_word(text: str) -> str:
    # cmd.exe expands %NAME% even between quotes, where ^ does not escape.
    parts = (re.sub(r'(\\*)("|\Z)', r"\1\1\2\2", part) for part in text.split("%"))
    return "^%".join(f'"{part}"' if part else "" for part in parts)


def override(key: str, value: str | float | Sequence[str] | Mapping[str, str]) -> str:
    """`key=value`, quoted for Hydra and then for the shell."""
    return f"{key}={shell_word(_hydra_value(value))}"


def _hydra_value(value: str | float | Sequence[str] | Mapping[str, str]) -> str:
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    if isinstance(value, int | float):
        return f"{value:.10g}"
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{k}:{_hydra_value(v)}" for k, v in value.items()) + "}"
    if not isinstance(value, str):
        return "[" + ",".join(map(_hydra_value, value)) + "]"
    if _BARE.fullmatch(value) and value.lower() not in _KEYWORDS:
        return value
    # OmegaConf would interpolate ${...}. Backslashes double only before what they could escape.
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", value)
    text = re.sub(r"(\\*)('|\Z)", lambda m: m[1] * 2 + (m[2] and "\\'"), text)
    return f"'{text}'"
