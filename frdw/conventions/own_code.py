"""Users' own code: naming it in a config, building it, and showing its errors as theirs."""

import importlib
import inspect
import os
import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial, reduce
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, InstanceOf

from frdw.errors import FrdwError, did_you_mean

_PACKAGE = Path(__file__).parents[1]
_PLUMBING: tuple[str, ...] = (
    "contextlib.py",
    "importlib",
    "modules/module.py",
    "modules\\module.py",
)
_PLUMBING += (f"lightning{os.sep}", f"optim{os.sep}")


@contextmanager
def own_code(what: str, passed: tuple[type[Exception], ...] = ()) -> Iterator[None]:
    """Tell an exception as that of `what`, with the part of the traceback that is not frdw's.

    Exceptions of the `passed` types are left as they are.
    """
    try:
        yield
    except Exception as error:
        if isinstance(error, (FrdwError, *passed)):
            raise
        frames = [
            frame
            for frame in traceback.extract_tb(error.__traceback__)
            if not Path(frame.filename).is_relative_to(_PACKAGE)
            and not any(part in frame.filename for part in _PLUMBING)
        ]
        lines = ["Traceback (most recent call last):\n"] if frames else []
        lines += [*traceback.format_list(frames), *traceback.format_exception_only(error)]
        raise FrdwError(f"{what} failed.\n{''.join(lines).rstrip()}") from error


@dataclass(frozen=True)
class Target:
    """A dotted path with its arguments, or a Python object. It is imported only when needed."""

    what: Any
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.what if isinstance(self.what, str) else name_of(self.what)

    def resolve(self) -> Any:
        return locate(self.what) if isinstance(self.what, str) else self.what

    def make(self, *arguments: Any, **offered: Any) -> Any:
        """Call it with its options, and with those of `offered` that it takes."""
        factory = self.resolve()
        with own_code(f"Building {self.name}"):
            takes = inspect.signature(factory).parameters if offered else {}
            takes_all = any(p.kind is p.VAR_KEYWORD for p in takes.values())
            given = {key: value for key, value in offered.items() if takes_all or key in takes}
            options = _made(self.options)
            return factory(*arguments, *options.pop("_args_", ()), **given | options)

    def takes(self, name: str) -> bool:
        """Whether it has a parameter of this name."""
        with own_code(f"Building {self.name}"):
            return name in inspect.signature(self.resolve()).parameters

    def make_function(self) -> Callable[..., Any]:
        """The function or callable object itself, or what the class or factory gives."""
        found = self.resolve()
        if not callable(found):
            raise FrdwError(f"{self.name} cannot be called. Give a function or a class.")
        if not inspect.isclass(found) and _needs_arguments(found, self.options):
            return partial(found, **_made(self.options)) if self.options else found
        if not callable(made := self.make()):
            raise FrdwError(f"{self.name} must be a function, or give one.")
        return made

    def copy_of_function(self) -> Callable[..., Any]:
        """The same, but an object that keeps a state is never the one that the user gave."""
        function = self.make_function()
        with own_code(f"Copying {self.name}"):
            return deepcopy(function)

    def make_object(self) -> Any:
        """A new object: what the class or factory gives, or a copy of the object itself."""
        found = self.resolve()
        if inspect.isclass(found) or inspect.isroutine(found) or isinstance(found, partial):
            return self.make()
        with own_code(f"Copying {self.name}"):
            return deepcopy(found)


def as_target(node: Any) -> Target | None:
    """From a config's `{_target_: path, ...}`, a path, or an object."""
    if isinstance(node, dict):
        options = dict(node)
        what = options.pop("_target_", None)
        return None if what is None else Target(what, options)
    return node if node is None or isinstance(node, Target) else Target(node)


OptionalTarget = Annotated[InstanceOf[Target] | None, BeforeValidator(as_target)]
RequiredTarget = Annotated[InstanceOf[Target], BeforeValidator(as_target)]


def name_or_target(key: str, names: tuple[str, ...]) -> BeforeValidator:
    """Validate a key that takes a built-in part by its name, or a user's part."""

    def check(given: Any) -> Any:
        part = "none" if given is None else given
        if isinstance(part, str) and part in names:
            return part
        is_plain = isinstance(part, int | float | list) or (
            isinstance(part, str) and "." not in part
        )
        target = None if is_plain else as_target(part)
        if target is None:
            raise FrdwError(
                f"{key}={given} is not allowed.{did_you_mean(str(given), list(names))} Choose "
                f"from: {', '.join(names)}; or name your own with {key}._target_=mine.part."
            )
        return target

    return BeforeValidator(check)


def locate(path: str) -> Any:
    """The object at a dotted path."""
    names = path.split(".")
    if not all(name.isidentifier() for name in names):
        raise FrdwError(f"_target_={path} is not a dotted name, such as mine.Net.")
    for n_module in range(len(names), 0, -1):
        module = ".".join(names[:n_module])
        with own_code(f"Importing {path}"):
            try:
                found = importlib.import_module(module)
            except ModuleNotFoundError as error:
                if not f"{module}.".startswith(f"{error.name}."):  # one that the module imports
                    raise
                continue
        try:
            return reduce(getattr, names[n_module:], found)
        except AttributeError:
            rest = ".".join(names[n_module:])
            raise FrdwError(
                f"_target_={path} cannot be imported: {module} has no {rest}."
            ) from None
    raise FrdwError(
        f"_target_={path} cannot be imported: there is no module {names[0]}. "
        f"Run from the folder that holds {names[0]}.py, or install its package."
    )


def name_of(thing: Any) -> str:
    thing = thing.func if isinstance(thing, partial) else thing
    return getattr(thing, "__name__", type(thing).__name__)


def as_text(thing: Any) -> str:
    """An object as a run's record shows it: one line, the same in every process."""
    # From Python 3.14 on a partial counts as a routine, though it has no name.
    if (inspect.isclass(thing) or inspect.isroutine(thing)) and not isinstance(thing, partial):
        return f"{thing.__module__}.{thing.__qualname__}"
    if type(thing).__repr__ is object.__repr__:
        shown = ", ".join(f"{k}={v!r}" for k, v in getattr(thing, "__dict__", {}).items())
        text = f"{name_of(thing)}({shown})"
    else:
        text = repr(thing)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(text.split()))


def _needs_arguments(function: Callable[..., Any], options: dict[str, Any]) -> bool:
    if not inspect.isfunction(function):
        return True
    try:
        inspect.signature(function).bind(**options)
    except TypeError:
        return True
    return False  # it needs nothing more, so it is a factory


def _made(node: Any) -> Any:
    if isinstance(node, list):
        return [_made(child) for child in node]
    if not isinstance(node, dict):
        return node
    if target := as_target(node):
        if target.options.pop("_partial_", False):
            return partial(target.resolve(), **_made(target.options))
        return target.make()
    return {key: _made(child) for key, child in node.items()}
