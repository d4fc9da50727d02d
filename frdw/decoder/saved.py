"""The saved form of a decoder: `decoder.json`, and the .onnx and .npz files that it names."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field, TypeAdapter

from frdw.decoder.classifier import Classifier, Part
from frdw.decoder.description import Description
from frdw.decoder.predictors import PREDICTORS, OnnxPredictor, Predictor
from frdw.errors import FrdwError
from frdw.method.alignment import Aligner, Alignment
from frdw.method.stopping import StoppingRule
from frdw.storage import atomic_file, file_digest, read_arrays, write_json

FORMAT = 1
INDEX = "decoder.json"

Built = TypeVar("Built")


@dataclass(frozen=True)
class _File:
    name: Annotated[str, Field(pattern=r"^[\w-]+\.(onnx|npz)$")]
    sha256: str


@dataclass(frozen=True)
class _Part:
    kind: str
    bands: tuple[int, ...]
    file: _File


@dataclass(frozen=True)
class _Model:
    parts: tuple[_Part, ...]
    stopping: StoppingRule
    sharpness: tuple[float, ...] | None


@dataclass(frozen=True, kw_only=True)
class _Index(Description):
    model: _Model
    alignment: Alignment | None
    alignment_state: _File | None
    unaligned_model: _Model | None


def write(
    folder: Path,
    description: Description,
    classifier: Classifier,
    aligner: Aligner | None,
    unaligned: Classifier | None,
) -> None:
    """Files are named by their content and the index comes last, so a crash spoils no decoder."""
    state = None
    if aligner is not None:
        arrays = {"prior": aligner.prior, "mean": aligner.mean, "count": aligner.count}
        state = _write_file(folder, "alignment", ".npz", _npz_bytes(arrays))
    index = _Index(
        **vars(description),
        model=_write_model(folder, "model", classifier),
        alignment=aligner.settings if aligner else None,
        alignment_state=state,
        unaligned_model=_write_model(folder, "unaligned", unaligned) if unaligned else None,
    )
    content = TypeAdapter(_Index).dump_python(index, mode="json")
    write_json(folder / INDEX, {"format": FORMAT, **content})
    for earlier in folder.glob(f"alignment-{'[0-9a-f]' * 8}.npz"):
        if state is None or earlier.name != state.name:
            earlier.unlink()


def read(folder: Path, build: Callable[..., Built]) -> Built:
    """Give what `write` took to `build`. Whatever fails on the way is told as damage."""
    if folder.name == INDEX:
        folder = folder.parent
    if not (folder / INDEX).is_file():
        found = sorted([*folder.glob(f"*/{INDEX}"), *folder.glob(f"decoders/*/{INDEX}")])
        hint = f", such as {found[0].parent}" if found else ""
        raise FrdwError(
            f"{folder} is not a decoder: it has no {INDEX}. "
            f"Give a run's decoders/<subject> folder{hint}."
        )
    try:
        content = json.loads((folder / INDEX).read_text(encoding="utf-8-sig"))
        if content["format"] > FORMAT:
            raise FrdwError(
                f"{folder} was saved by a newer frdw (decoder format {content['format']}; this "
                f"one reads up to {FORMAT}). Upgrade frdw."
            )
        return build(*_assemble(folder, TypeAdapter(_Index).validate_python(content)))
    except FrdwError:
        raise
    except Exception as error:  # JSON, pydantic, NumPy and ONNX Runtime share no base class
        cause = f"no entry {error}" if isinstance(error, KeyError) else str(error)
        raise FrdwError(
            f"The decoder in {folder} is damaged ({' '.join(cause.split())[:160]}). "
            "Copy the folder again, or train again."
        ) from error


def _assemble(
    folder: Path, index: _Index
) -> tuple[Description, Classifier, Aligner | None, Classifier | None]:
    description = Description(
        **{name: getattr(index, name) for name in Description.__dataclass_fields__}
    )
    rule = index.model.stopping
    if not (0 < rule.min_samples <= index.window_samples and 0 <= rule.tau <= 1):
        raise ValueError("its stopping rule is out of range")
    if index.step_samples < 1 or index.sfreq != index.filter.sfreq:
        raise ValueError("its step or its rate is out of range")
    spans = index.start_samples, index.window_samples, index.alignment and index.alignment.n_samples
    if not 0 < index.sfreq <= 1e6 or any(abs(n or 0) > 1000 * index.sfreq for n in spans):
        raise ValueError("its trial is too long")
    aligner = None
    if index.alignment is not None:
        if index.alignment_state is None or (
            index.alignment.mode == "initial" and index.unaligned_model is None
        ):
            raise ValueError("a part of its alignment is missing")
        state = read_arrays(_verified(folder, index.alignment_state))
        aligner = Aligner(index.alignment, state["prior"])
        aligner.restore(state["mean"], int(state["count"]))
    unaligned = _read_model(folder, index.unaligned_model) if index.unaligned_model else None
    return description, _read_model(folder, index.model), aligner, unaligned


def _write_model(folder: Path, stem: str, classifier: Classifier) -> _Model:
    parts = []
    for part in classifier.parts:
        predictor = part.predictor
        if isinstance(predictor, OnnxPredictor):
            file = _write_file(folder, stem, ".onnx", predictor.graph.tobytes())
        else:
            file = _write_file(folder, stem, ".npz", _npz_bytes(predictor.arrays()))
        parts.append(_Part(predictor.kind, part.bands, file))
    return _Model(tuple(parts), classifier.rule, classifier.sharpness)


def _read_model(folder: Path, model: _Model) -> Classifier:
    parts = []
    for part in model.parts:
        path = _verified(folder, part.file)
        predictor: Predictor
        if part.kind == OnnxPredictor.kind:
            predictor = OnnxPredictor(np.frombuffer(path.read_bytes(), dtype=np.uint8))
        else:
            predictor = PREDICTORS[part.kind](**read_arrays(path))
        parts.append(Part(predictor, part.bands))
    return Classifier(tuple(parts), model.stopping, model.sharpness)


def _npz_bytes(arrays: dict[str, Any]) -> bytes:
    content = BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    return content.getvalue()


def _write_file(folder: Path, stem: str, suffix: str, content: bytes) -> _File:
    checksum = sha256(content).hexdigest()
    name = f"{stem}-{checksum[:8]}{suffix}"
    with atomic_file(folder / name) as file:
        file.write(content)
    return _File(name, checksum)


def _verified(folder: Path, file: _File) -> Path:
    path = folder / file.name
    if not path.is_file():
        raise ValueError(f"{file.name} is missing")
    if file_digest(path) != file.sha256:
        raise ValueError(f"{file.name} does not match its checksum")
    return path
