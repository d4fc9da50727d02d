"""The saved form of a decoder: `decoder.json`, and the files that it names."""

import json
import math
from collections.abc import Callable, Collection
from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import Field, TypeAdapter

from frdw.conventions.own_code import Target
from frdw.decoder.classifier import Classifier, Part
from frdw.decoder.own_parts import CannotSave, EstimatorPredictor, UnsavedPredictor, pack, unpack
from frdw.decoder.predictors import PREDICTORS, OnnxPredictor, Predictor
from frdw.dsp.filters import Filter
from frdw.dsp.quality import RmsRange, rms_range
from frdw.errors import FrdwError
from frdw.method.aligner import Aligner
from frdw.method.alignment import AlignmentSpec, Mode
from frdw.method.channels import ChannelCheck
from frdw.method.fill import FILLS, Fill
from frdw.method.pipeline import Pipeline
from frdw.method.preprocessing import Preprocessing
from frdw.method.settings import Settings
from frdw.method.stopping import StoppingRule
from frdw.storage import atomic_file, file_digest, newest, npz_bytes, read_arrays, write_json

FORMAT = 3
INDEX = "decoder.json"
# Format 1 does not say how large its training signal was: only what is far below EEG is refused.
_EEG_OR_LARGER: RmsRange = (rms_range(5.0)[0], 1e30)

Built = TypeVar("Built")


@dataclass(frozen=True)
class _File:
    name: Annotated[str, Field(pattern=r"^[\w-]+\.(onnx|npz|skops)$")]
    sha256: str


@dataclass(frozen=True)
class _Part:
    kind: str
    bands: tuple[int, ...]
    file: _File
    adapter: _File | None = None  # since format 3


@dataclass(frozen=True)
class _Alignment:
    mode: Mode
    n_trials: int
    n_samples: int | None = None  # before format 3
    custom: _File | None = None  # since format 3: a new one, and then each band's


@dataclass(frozen=True)
class _Stopping:
    min_samples: int
    tau: Annotated[float, Field(ge=0, le=1)] | None
    abstain: bool
    own: _File | None = None
    margin: bool = False
    streak: Annotated[int, Field(ge=1)] = 1


@dataclass(frozen=True)
class _Model:
    parts: tuple[_Part, ...]
    stopping: _Stopping
    sharpness: tuple[float, ...] | None
    rms_range: RmsRange | None = None  # format 1 has none


@dataclass(frozen=True, kw_only=True)
class _Index:
    classes: tuple[str, ...]
    ch_names: tuple[str, ...]
    sfreq: float
    preprocessing: Preprocessing | None = None  # since format 3
    unit: Literal["uV"] = "uV"
    markers: dict[str, list[str]] = field(default_factory=dict)
    filter: Filter
    start_samples: int
    window_samples: int
    step_samples: int
    trial_samples: int = 0
    min_samples: int | None = None  # since format 3
    replicate: bool = True
    fill: str | _File | None = None  # since format 3
    rest_s: float = 2.0
    refractory_samples: Annotated[int, Field(ge=0)] | None = None  # since format 3
    model: _Model
    alignment: _Alignment | None
    alignment_state: _File | None
    unaligned_model: _Model | None
    channel_check: _File | None = None  # since format 3


_Loaders = dict[_File, Callable[[], Any]]
# These have the same names and values in a Settings.
_SETTINGS = [each.name for each in fields(Settings) if each.name != "fill"]


def write(
    folder: Path, pipeline: Pipeline, classifier: Classifier, unaligned: Classifier | None
) -> None:
    """Files are named by their content and the index comes last, so a crash spoils no decoder."""
    files: dict[str, bytes] = {}

    def add(stem: str, suffix: str, content: bytes) -> _File:
        checksum = sha256(content).hexdigest()
        files[name := f"{stem}-{checksum[:8]}{suffix}"] = content
        return _File(name, checksum)

    settings, aligner, check = pipeline.settings, pipeline.aligner, pipeline.check
    fill = settings.fill
    index = _Index(
        **{name: getattr(settings, name) for name in _SETTINGS},
        replicate=settings.replicate,
        fill=add("fill", ".skops", pack(fill.custom)) if fill.custom else fill.name,
        model=_stored_model(add, "model", classifier),
        alignment=_stored_alignment(add, aligner) if aligner else None,
        alignment_state=add("alignment", ".npz", npz_bytes(aligner.arrays())) if aligner else None,
        unaligned_model=_stored_model(add, "unaligned", unaligned) if unaligned else None,
        channel_check=add("channels", ".npz", npz_bytes(check.arrays())) if check else None,
    )
    for name, stored in files.items():  # only now, so that what cannot be saved leaves nothing
        with atomic_file(folder / name) as file:
            file.write(stored)
    content = TypeAdapter(_Index).dump_python(index, mode="json")
    write_json(folder / INDEX, {"format": FORMAT, **content})
    for stem in ("alignment", "channels", "model", "unaligned", "adapter"):  # they change in use
        for earlier in folder.glob(f"{stem}-{'[0-9a-f]' * 8}.*"):
            if earlier.name not in files and earlier.suffix in (".npz", ".skops"):
                earlier.unlink()


def read(folder: Path, build: Callable[..., Built], trust: Collection[str] = ()) -> Built:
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
        content = json.loads(newest(folder / INDEX).read_text(encoding="utf-8-sig"))
        if content["format"] > FORMAT:
            raise FrdwError(
                f"{folder} was saved by a newer frdw (decoder format {content['format']}; this "
                f"one reads up to {FORMAT}). Upgrade frdw."
            )
        index = TypeAdapter(_Index).validate_python(content)
        try:
            return build(*_assemble(folder, index, trust))
        except FrdwError as error:
            raise FrdwError(f"The decoder in {folder} was not loaded. {error}") from error
    except FrdwError:
        raise
    except Exception as error:  # JSON, pydantic, NumPy and ONNX Runtime share no base class
        cause = f"no entry {error}" if isinstance(error, KeyError) else str(error)
        raise FrdwError(
            f"The decoder in {folder} is damaged ({' '.join(cause.split())[:160]}). "
            "Copy the folder again, or train again."
        ) from error


def _assemble(
    folder: Path, index: _Index, trust: Collection[str]
) -> tuple[Pipeline, Classifier, Classifier | None]:
    rule = index.model.stopping
    if not 0 < rule.min_samples <= index.window_samples or (rule.tau is None) != bool(rule.own):
        raise ValueError("its stopping rule is out of range")
    if index.step_samples < 1 or index.sfreq != index.filter.sfreq:
        raise ValueError("its step or its rate is out of range")
    aligned = index.alignment and index.alignment.n_samples
    spans = index.start_samples, index.window_samples, index.trial_samples, aligned
    if not 0 < index.sfreq <= 1e6 or any(abs(n or 0) > 1000 * index.sfreq for n in spans):
        raise ValueError("its trial is too long")
    _check_preprocessing(index)
    custom = _custom_objects(folder, index, trust)
    aligner = None
    if index.alignment is not None:
        if index.alignment_state is None:
            raise ValueError("a part of its alignment is missing")
        state, stored = read_arrays(_verified(folder, index.alignment_state)), index.alignment
        new, *copies = custom[stored.custom]() if stored.custom else [None]
        target = None if new is None else Target(new)
        spec = AlignmentSpec(stored.mode, stored.n_trials, stored.n_samples, target)
        aligner = Aligner(spec, state["prior"])
        aligner.restore(state, copies)
    check = None
    if index.channel_check is not None:
        check = ChannelCheck.from_arrays(read_arrays(_verified(folder, index.channel_check)))
    min_samples = index.min_samples or rule.min_samples
    if not 0 < min_samples <= index.window_samples:
        raise ValueError("its minimum length is out of range")
    shared: dict[str, Any] = {name: getattr(index, name) for name in _SETTINGS} | {
        "min_samples": min_samples
    }
    shared["trial_samples"] = max(index.trial_samples, aligned or 0)  # format 1 has none
    if isinstance(index.fill, _File):
        fill = Fill("custom", custom[index.fill]())
    else:
        fill = Fill(index.fill or ("replicate" if index.replicate else "none"))
        if fill.name not in FILLS:
            raise ValueError("its fill is unknown")
    settings = Settings(**shared, fill=fill)
    scale = rms_range(1.0) if aligner else _EEG_OR_LARGER
    classifier, unaligned = _read_model(folder, index.model, scale, custom), None
    if index.unaligned_model:
        unaligned = _read_model(folder, index.unaligned_model, _EEG_OR_LARGER, custom)
    return Pipeline(settings, check, aligner), classifier, unaligned


def _check_preprocessing(index: _Index) -> None:
    steps = index.preprocessing
    if steps is None:
        return
    has_channels = all(0 <= i < len(steps.ch_names) for i in (*steps.picks, *steps.reference))
    has_rates = steps.sfreq_out == index.sfreq and 1e-3 < steps.sfreq_in / index.sfreq < 1e3
    if not (has_channels and has_rates and len(steps.picks) == len(index.ch_names)):
        raise ValueError("its preprocessing is out of range")


def _custom_objects(folder: Path, index: _Index, trust: Collection[str]) -> _Loaders:
    """Check the trust for all of them together, so that one error names every package."""
    named: list[Any] = [index.fill, index.alignment and index.alignment.custom]
    for model in filter(None, (index.model, index.unaligned_model)):
        named.append(model.stopping.own)
        for part in model.parts:
            named += [part.adapter, part.kind == EstimatorPredictor.kind and part.file]
    files = [file for file in named if isinstance(file, _File)]
    objects = unpack([_verified(folder, file).read_bytes() for file in files], trust)
    # Two parts may name one file, and each needs an object of its own.
    return {file: partial(deepcopy, each) for file, each in zip(files, objects, strict=True)}


def _stored_alignment(add: Callable[[str, str, bytes], _File], aligner: Aligner) -> _Alignment:
    spec, custom = aligner.spec, None
    if spec.custom is not None:
        objects = [spec.custom.make_object(), *aligner.copies()]
        custom = add("alignment", ".skops", pack(objects, name=spec.custom.name))
    return _Alignment(spec.mode, spec.n_trials, spec.n_samples, custom)


def _stored_model(
    add: Callable[[str, str, bytes], _File], stem: str, classifier: Classifier
) -> _Model:
    parts = []
    for part in classifier.parts:
        predictor, adapter = part.predictor, None
        if isinstance(predictor, UnsavedPredictor):
            raise CannotSave(predictor.reason)
        if isinstance(predictor, OnnxPredictor):
            file = add(stem, ".onnx", predictor.graph.tobytes())
        elif isinstance(predictor, EstimatorPredictor):
            file = add(stem, ".skops", pack(predictor.estimator))
            if predictor.adapter is not None:
                adapter = add("adapter", ".skops", pack(predictor.adapter))
        else:
            file = add(stem, ".npz", npz_bytes(predictor.arrays()))
        parts.append(_Part(predictor.kind, part.bands, file, adapter))
    rule = classifier.rule
    stopping = _Stopping(rule.min_samples, rule.tau, rule.abstain, None, rule.margin, rule.streak)
    if rule.custom is not None:
        stopping = replace(stopping, tau=None, own=add("rule", ".skops", pack(rule.custom)))
    return _Model(tuple(parts), stopping, classifier.inverse_temperature, classifier.rms_range)


def _read_model(folder: Path, model: _Model, scale: RmsRange, custom: _Loaders) -> Classifier:
    stopping = model.stopping
    parts = []
    for part in model.parts:
        path = _verified(folder, part.file)
        predictor: Predictor
        if part.kind == OnnxPredictor.kind:
            predictor = OnnxPredictor(np.frombuffer(path.read_bytes(), dtype=np.uint8))
        elif part.kind == EstimatorPredictor.kind:
            adapter = custom[part.adapter]() if part.adapter else None
            predictor = EstimatorPredictor(custom[part.file](), adapter)
        else:
            predictor = PREDICTORS[part.kind](**read_arrays(path))
        parts.append(Part(predictor, part.bands))
    tau = math.nan if stopping.tau is None else stopping.tau
    rule = StoppingRule(
        stopping.min_samples,
        tau,
        stopping.abstain,
        custom[stopping.own]() if stopping.own else None,
        stopping.margin,
        stopping.streak,
    )
    return Classifier(tuple(parts), rule, model.sharpness, model.rms_range or scale)


def _verified(folder: Path, file: _File) -> Path:
    path = folder / file.name
    if not path.is_file():
        raise ValueError(f"{file.name} is missing")
    if file_digest(path) != file.sha256:
        raise ValueError(f"{file.name} does not match its checksum")
    return path
