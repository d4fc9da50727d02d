"""Checks of the frames of FIF and MAT files, where damage can hang MNE or crash SciPy."""

import gzip
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from frdw.sources.files import limits
from frdw.sources.files.contents import UnreadableError

_DAMAGED = "is truncated or corrupt: its parts do not fit together. Copy it again."
_ELSEWHERE = "refers to data in another place, which is not read. Save it again from MATLAB."
_MATRIX, _COMPRESSED = 14, 15
_MAT_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHAR, _SPARSE, _LAST_NUMERIC = 1, 2, 4, 5, 15


def check_fif(path: Path) -> None:
    """Check that the chain of tags comes to an end, inside the file."""
    seen, position = set(), 0
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        while position not in seen:
            seen.add(position)
            limits.check_bytes(position)
            file.seek(position)
            if len(tag := file.read(16)) < 16:
                break
            size, following = struct.unpack(">8xii", tag)
            if size < 0:
                break
            if following < 0:
                return
            position = following or position + 16 + size
    raise UnreadableError(_DAMAGED)


def check_mat(path: Path) -> None:
    """Check the type and size of each element of a MAT file. Version 7.3 is HDF5, and passes."""
    with path.open("rb") as file:
        order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(file.read(128)[124:])
        if order is None:
            return
        pending = [memoryview(file.read())]
    n_bytes = 0
    while pending:
        for kind, content in _elements(pending.pop(), order):
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                tag = stream.decompress(content, 8)
                (size,) = struct.unpack(f"{order}4xI", tag)
                limits.check_bytes(n_bytes := n_bytes + size)
                pending.append(
                    memoryview(tag + stream.decompress(stream.unconsumed_tail, size + 8))
                )
            elif kind == _MATRIX and len(content):
                _check_matrix(list(_elements(content, order)), order)
                pending.append(content)


def check_hdf5(path: Path) -> None:
    """Check what a MAT file of version 7.3 would unpack to, and that it names no other file."""
    import h5py

    if not h5py.is_hdf5(path):
        return
    n_bytes = n_objects = 0
    with h5py.File(path, "r") as file:
        pending = [file]
        while pending:
            node = pending.pop()
            # Cells may refer to each other, so what is reached twice counts twice.
            if (n_objects := n_objects + 1) > path.stat().st_size // 16:
                raise UnreadableError(_DAMAGED)
            if isinstance(node, h5py.Group):
                names = [name for name in node if name != "#refs#"]
                if not all(isinstance(node.get(n, getlink=True), h5py.HardLink) for n in names):
                    raise UnreadableError(_ELSEWHERE)
                pending += [node[name] for name in names]
                continue
            if node.external or node.is_virtual:
                raise UnreadableError(_ELSEWHERE)
            limits.check_shape(1, node.size)
            limits.check_bytes(n_bytes := n_bytes + node.nbytes)
            if h5py.check_ref_dtype(node.dtype):
                limits.check_markers(node.size)
                pending += [file[reference] for reference in node[()].ravel()]


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, following = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # a small element holds its size and content within its tag
            kind, size, start, following = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        known = kind in _MAT_NUMBERS or kind in (_MATRIX, _COMPRESSED)
        if not known or start + size > min(following, len(data)):
            raise UnreadableError(_DAMAGED)
        yield kind, data[start : start + size]
        at = following


def _check_matrix(parts: list[tuple[int, memoryview]], order: str) -> None:
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    array_class, is_complex = flags & 0xFF, bool(flags & 0x800)
    if _CHAR <= array_class <= _LAST_NUMERIC:
        needed = (6 if array_class == _SPARSE else 4) + is_complex
        if len(parts) < needed or any(kind not in _MAT_NUMBERS for kind, _ in parts):
            raise UnreadableError(_DAMAGED)
    elif array_class in (_CELL, _STRUCT):
        shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
        if math.prod(shape) > len(parts) + 1000:  # a struct without fields has no parts
            raise UnreadableError(_DAMAGED)
