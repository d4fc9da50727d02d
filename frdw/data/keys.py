"""Cache keys that cover the code behind an entry: frdw's, the libraries' and the user's own."""

import ast
import contextlib
import importlib.metadata
import importlib.util
import inspect
import sys
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path, PurePath
from typing import Any

from frdw.conventions.own_code import Target
from frdw.sources.base import Source
from frdw.storage import digest, file_digest

_ROOT = Path(__file__).parents[1]
# For each kind of entry, our packages and the libraries that compute it.
_FOR_TRIALS = (
    ("storage.py", "dsp", "conventions", "method", "sources", "data"),
    ("numpy", "scipy", "pandas", "mne", "moabb", "pymatreader", "h5py", "pyxdf"),
)
_FOR_MODELS = (
    (*_FOR_TRIALS[0], "decoder", "models", "evaluation", "run"),
    (
        *_FOR_TRIALS[1],
        *("torch", "lightning", "braindecode", "scikit-learn", "pyriemann", "skops"),
        *("onnx", "onnxscript", "onnxruntime"),
    ),
)
# Each file of the user's as it was when first seen. If it changes, what runs here is unknown.
_FIRST_SEEN: dict[Path, str] = {}


class _NoKey(Exception):
    """Code whose content cannot be told, such as a notebook's or a live object's."""


def trials_key(*parts: Any) -> str:
    return digest(_our_code(*_FOR_TRIALS), parts)


def subject_key(source: Source, subject: str) -> str:
    """The source's fingerprint of a subject; for a custom one, with the code that loads it."""
    kind = type(source)
    if kind.__module__.startswith("frdw."):
        return source.fingerprint(subject)
    # A fingerprint that is inherited from frdw knows nothing of what the subclass changes.
    is_custom = not kind.fingerprint.__module__.startswith("frdw.")
    fingerprint = source.fingerprint(subject) if is_custom else None
    if fingerprint is None:
        return Source.fingerprint(source, subject)
    return digest(fingerprint, [_class_code(parent) for parent in kind.__mro__])


def _class_code(kind: type) -> Any:
    """The files that a class rests on or, in a script or a notebook, the text of its methods."""
    with contextlib.suppress(_NoKey):
        return _code(kind.__module__)
    texts = []
    for method in filter(inspect.isfunction, vars(kind).values()):
        with contextlib.suppress(OSError):  # such as those that a dataclass writes
            texts.append(inspect.getsource(method))
    return texts


def model_key(*parts: Any) -> str | None:
    """A key for settings and all the code that they name. None: it must not be cached."""
    try:
        return digest(_our_code(*_FOR_MODELS), _plain(parts))
    except _NoKey:
        return None


@cache
def _our_code(packages: tuple[str, ...], libraries: tuple[str, ...]) -> str:
    files = [file for package in packages for file in _sources(_ROOT / package)]
    return digest(list(map(file_digest, files)), list(map(_version, libraries)), sys.version)


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float | PurePath):
        return value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        code = _code(value["_target_"]) if isinstance(value.get("_target_"), str) else None
        return [code, {str(key): _plain(item) for key, item in value.items()}]
    if isinstance(value, Target):
        if not isinstance(value.what, str):
            raise _NoKey
        return _plain({"_target_": value.what, **value.options})
    if is_dataclass(value) and not isinstance(value, type):
        kind = type(value)
        own = {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
        return [kind.__module__, kind.__qualname__, _code(kind.__module__), own]
    raise _NoKey


def _code(name: str) -> dict[str, str]:
    """What a dotted name rests on: own files by their content, installed packages by version."""
    found: dict[str, str] = {}
    waiting = [name.partition(".")[0]]
    if waiting == ["__main__"]:
        raise _NoKey
    while waiting:
        package = waiting.pop()
        if package in found or package == "frdw" or package in sys.stdlib_module_names:
            continue
        places = _places(package)
        if versions := _installed(package, places):
            found[package] = versions
            continue
        files = [file for place in places for file in _sources(place)]
        if not files and not found:
            raise _NoKey
        contents = [file_digest(file) for file in files]
        if any(_FIRST_SEEN.setdefault(f, c) != c for f, c in zip(files, contents, strict=True)):
            raise _NoKey
        found[package] = digest(contents)
        waiting += [name for file in files for name in _imports(file.read_bytes())]
    return found


def _places(package: str) -> list[Path]:
    with contextlib.suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(package):
            places = list(spec.submodule_search_locations or [spec.origin or ""])
            return [Path(place) for place in places if place]
    return []


def _installed(package: str, places: list[Path]) -> str | None:
    """The versions behind a package that pip copied. An editable one counts as the user's own."""
    if not any({"site-packages", "dist-packages"} & set(place.parts) for place in places):
        return None
    names = _distributions().get(package, ())
    # A package of one's own is often installed again under the same version.
    records = [importlib.metadata.distribution(name).read_text("direct_url.json") for name in names]
    return None if any(records) else " ".join(map(_version, names))


@cache
def _distributions() -> Any:
    return importlib.metadata.packages_distributions()


def _version(library: str) -> str:
    try:
        return importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:
        return "absent"


def _sources(place: Path) -> list[Path]:
    return [place] if place.is_file() else sorted(place.rglob("*.py"))


@cache
def _imports(source: bytes) -> list[str]:
    names: list[str] = []
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.append(node.module)
    return [name.partition(".")[0] for name in names]
