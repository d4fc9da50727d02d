"""Checking settings against the types of a dataclass, with errors that name the key."""

from dataclasses import fields, is_dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, StrictInt, TypeAdapter, ValidationError

from frdw.conventions.own_code import locate
from frdw.errors import FrdwError, did_you_mean

Count = Annotated[StrictInt, Field(gt=0)]
CountOrZero = Annotated[StrictInt, Field(ge=0)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Probability = Annotated[float, Field(ge=0, le=1)]
Order = Annotated[int, Field(ge=1, le=12)]

_WORDING = {"too_short": "a list that is not empty", "missing": "a list of pairs"}
# Under these keys a `_target_` is anyone's code, which is built when it is needed.
_OWN_CODE = {"net", "estimator", "stop", "optimizer", "scheduler", "callbacks"}
_OWN_CODE |= {"fill", "alignment", "adapt"}


def _nested(bands: Any) -> Any:
    """One band may be given as [low, high]."""
    is_flat = isinstance(bands, list | tuple) and bands and isinstance(bands[0], int | float)
    return [bands] if is_flat else bands


Bands = Annotated[
    tuple[tuple[Positive, Positive], ...], Field(min_length=1), BeforeValidator(_nested)
]


def built(node: Any, key: str) -> Any:
    """A config node, with each dataclass that a `_target_` names checked and made."""
    if not isinstance(node, dict) or key.rpartition(".")[2] in _OWN_CODE:
        return node
    values = {name: built(child, f"{key}.{name}") for name, child in node.items()}
    if "_target_" not in values:
        return values
    target = values.pop("_target_")
    if not is_dataclass(cls := locate(str(target))):
        raise FrdwError(
            f"{key}._target_={target} is not one of frdw's own kinds. For a network, write "
            f"model=torch model.net._target_={target}; docs/own-code.md has the other forms."
        )
    return validated(cls, values, f"{key}.")


def validated(cls: Any, values: dict[str, Any], prefix: str) -> Any:
    """The dataclass `cls` of these values. `prefix` goes before a key in errors."""
    known = [field.name for field in fields(cls)]
    for name in values.keys() - known if prefix else ():
        hint = did_you_mean(name, known) or f" It has: {', '.join(known)}."
        raise FrdwError(f"{prefix.rstrip('.')} has no key {name}.{hint}")
    try:
        return TypeAdapter(cls).validate_python(values)
    except ValidationError as error:
        raise FrdwError(_explain(error, values, prefix)) from None


def _explain(error: ValidationError, values: dict[str, Any], prefix: str) -> str:
    """The first bad key, with everything that its type would have allowed."""
    wants: dict[str, tuple[Any, list[str]]] = {}
    for problem in error.errors():
        node, path = values, []
        for name in problem["loc"]:  # past the keys, it goes on into unions and lists
            if isinstance(node, dict) and name in node:
                node = node[name]
                path.append(str(name))
        key = prefix + ".".join(path)
        if problem["type"] == "unexpected_keyword_argument":
            return f"There is no key {key}. `--cfg job` prints all the keys."
        if problem["type"] == "missing" and isinstance(node, dict):
            return f"{key.rstrip('.')} needs the key {problem['loc'][-1]}.".strip()
        want = problem["msg"].removeprefix("Input should be ").split(", unable")[0]
        want = _WORDING.get(problem["type"], want)
        wants.setdefault(key, (node, []))[1].append(want.replace("tuple", "list"))
    key, (value, allowed) = next(iter(wants.items()))
    shown = "null" if value is None else value
    return f"{key}={shown} is not allowed. It should be {' or '.join(dict.fromkeys(allowed))}."
