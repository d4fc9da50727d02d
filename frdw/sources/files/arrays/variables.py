"""The arrays of a .mat, .npy or .npz file by name, as in `mrk.pos` or `data.2.X`."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from frdw.sources.files import limits
from frdw.sources.files.contents import UnreadableError
from frdw.sources.files.readers.containers import check_hdf5, check_mat

Variables = dict[str, Any]  # NumPy arrays, and None for what was pickled

_MOST_LISTED = 25


def load_variables(path: Path) -> Variables:
    suffix = path.suffix.lower()
    limits.check_bytes(path.stat().st_size)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            content = _LOADERS[suffix](path)
            return dict(pair for name in sorted(content) for pair in _flat(name, content[name]))
    except (UnreadableError, MemoryError, PermissionError):
        raise
    except Exception as error:  # zipfile, zlib, NumPy, SciPy and HDF5 each have errors of their own
        cause = str(error)[:160] or type(error).__name__
        raise UnreadableError(f"is truncated, corrupt or not a {suffix} file ({cause}).") from error


def take(variables: Variables, name: str) -> Any:
    if name not in variables:
        raise UnreadableError(f'has no variable "{name}". Its variables: {listing(variables)}.')
    if variables[name] is None:
        raise UnreadableError(
            f"holds {name} as pickled objects, which are never loaded. "
            "Save it as numbers or text, such as np.array(labels, dtype=str)."
        )
    return variables[name]


def listing(variables: Variables) -> str:
    """The largest first, with their shapes."""
    names = sorted(variables, key=lambda name: -np.size(variables[name]))
    shapes = [" x ".join(map(str, np.shape(variables[name]))) for name in names]
    items = [f"{n} ({shape})" if shape else n for n, shape in zip(names, shapes, strict=True)]
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return (", ".join(items[:_MOST_LISTED]) or "none") + more


def texts_of(values: Any) -> list[str]:
    cells = np.ravel(values).tolist()
    return [(c.decode(errors="replace") if isinstance(c, bytes) else str(c)).strip() for c in cells]


def _mat(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    check_mat(path)
    check_hdf5(path)
    return {name: value for name, value in read_mat(path).items() if name[:1].isalpha()}


def _npy(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        return {path.stem: _array(file, path.stat().st_size, path.stem)}


def _npz(path: Path) -> dict[str, Any]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        limits.check_bytes(sum(member.file_size for member in members))
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                arrays[name] = _array(file, member.file_size, name)
    return arrays


def _array(file: IO[bytes], n_bytes: int, name: str) -> Any:
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        return None
    if math.prod(shape) * max(dtype.itemsize, 1) > n_bytes:
        raise UnreadableError(f"is truncated: {name} is smaller than its shape {shape}.")
    limits.check_shape(1, math.prod(shape))
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _flat(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Structs give dotted names. Cells and struct arrays stack if they can, or are numbered."""
    if isinstance(value, dict):
        fields = list(value.values())
        sizes = {len(field) if isinstance(field, list) else 0 for field in fields}
        if len(sizes) == 1 and sizes != {0} and any(map(_has_matrix, fields)):
            value = [dict(zip(value, run, strict=True)) for run in zip(*fields, strict=True)]
    if isinstance(value, dict):
        for key in sorted(value):
            yield from _flat(f"{name}.{key}", value[key])
    elif isinstance(value, list):
        # MATLAB leaves [] in a field that an element of a struct array lacks.
        items = [math.nan if isinstance(v, np.ndarray) and not v.size else v for v in value]
        plain = not any(isinstance(item, dict | list) for item in items)
        if plain and len({np.shape(item) for item in items}) == 1:
            yield from _flat(name, np.array(items))
        else:
            for number, item in enumerate(value, 1):
                yield from _flat(f"{name}.{number}", item)
    elif value is None:
        yield name, None
    elif (array := np.asarray(value)).dtype.kind in "biufSU":
        yield name, array


def _has_matrix(items: list[Any]) -> bool:
    return any(isinstance(item, np.ndarray) and item.ndim > 1 for item in items)


_LOADERS = {".mat": _mat, ".npy": _npy, ".npz": _npz}
