"""What `frdw.describe` says of recordings."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

from frdw.conventions.markers import normalise_marker
from frdw.conventions.quoting import override
from frdw.errors import FrdwError
from frdw.sources.files.catalogue import suggest
from frdw.sources.files.events.class_names import is_one_block, pattern_for, propose_pattern
from frdw.sources.files.events.classes import count_markers, list_markers
from frdw.sources.files.paths import find_in_path
from frdw.sources.files.source import Files
from frdw.sources.files.survey import Survey

_IN_DETAIL = 3
_OPTION = re.compile(
    r"\bdataset\.(sfreq|unit|channels|stream|axes|events|tmin|tmax|\w+_from|\w+_pattern)\b"
)
_LISTS = {"events": " NAME NAME", "channels": " NAME NAME", "axes": " AXIS AXIS"}

# Raises what training would, or gives each way of training that works (a title, and its
# overrides) and the notes of the last way.
Rehearsal = Callable[[Files], tuple[list[tuple[str, list[str]]], list[str]]]


def describe(paths: list[str], settings: dict[str, Any], dry_run: Rehearsal) -> str:
    """Describe what `paths` name, read with these keys of `dataset=files`."""
    source = Files(name="files", train=list(paths), **settings)
    keys, certain = _classes(source)
    source = source.with_keys(**keys)
    surveys = list(source.surveys.values())
    lines = [line for survey in surveys[:_IN_DETAIL] for line in _about(survey)]
    if len(surveys) > 1:
        everything = list_markers([survey.file.markers for survey in surveys])
        lines += [f"All {len(surveys)} files", _row("Markers", everything), ""]
    try:
        if source.events is None and source.class_pattern is None:
            raise FrdwError(f"training needs two classes or more. {suggest(surveys).advice}")
        lines += _as_a_dataset(source, surveys[:_IN_DETAIL])
        ways, notes = dry_run(source)
        of_split = {note for subject in source.subjects() for note in source.notes(subject)}
        lines[-1:-1] = [_row("Note", note) for note in notes if note not in of_split]
    except FrdwError as error:
        lines += [f"Note: {note}" for note in source.left_out() if _row("Note", note) not in lines]
        if "class_pattern" in keys:
            found = override("dataset.class_pattern", keys["class_pattern"])
            lines.append(f"Took the classes from the names, so training needs {found}")
        lines.append(f"Problem: {with_options(str(error))}")
    else:
        keys = {"train": paths[0] if len(paths) == 1 else paths} | keys | settings
        words = [override(f"dataset.{key}", value) for key, value in keys.items()]
        chosen = "dataset.events" if "events" in keys else "dataset.class_pattern"
        doubt = "" if certain else f" (the classes are a guess: check {chosen})"
        for title, more in ways:
            command = " ".join(["python -m frdw.train dataset=files", *words, *more])
            lines += [f"{title}{doubt}:", command, ""]
        lines.pop()
    # Control characters in a file must not reach the terminal.
    return "\n".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", line) for line in lines)


def with_options(message: str) -> str:
    """The readers advise in the terms of training."""
    keys = dict.fromkeys(_OPTION.findall(message))
    options = " and ".join(f"--{key.replace('_', '-')}{_LISTS.get(key, '')}" for key in keys)
    return f"{message} (Here: {options}.)" if keys else message


def _classes(source: Files) -> tuple[dict[str, Any], bool]:
    """The key that gives the classes, if one is wanting, and whether it leaves no doubt."""
    if source.class_pattern is not None:
        return {}, True
    surveys = list(source.surveys.values())
    keys, certain = _suggested(surveys)
    if source.events is None:
        return keys, certain
    # The events choose among the classes, and do not say where those are.
    wanted = [marker for markers in source.markers().values() for marker in markers]
    pattern = keys.get("class_pattern")
    paths = list(source.surveys)
    if pattern and set(wanted) <= {normalise_marker(find_in_path(p, pattern)) for p in paths}:
        return keys, True
    marked = {normalise_marker(text) for text in count_markers([s.file.markers for s in surveys])}
    if not marked.isdisjoint(wanted):
        return {}, True
    # A number in a name is more often that of a run than of a class.
    if not any(marker.isdigit() for marker in wanted):
        pattern = pattern_for(paths, wanted) or pattern
    return {"class_pattern": pattern} if pattern else {}, True


def _suggested(surveys: list[Survey]) -> tuple[dict[str, Any], bool]:
    suggestion = suggest(surveys)
    counts = (Counter(marker.text for marker in survey.file.markers) for survey in surveys)
    has_classes = any(sum(count > 1 for count in own.values()) > 1 for own in counts)
    wanting = not (suggestion.certain or has_classes) or all(map(is_one_block, surveys))
    if wanting and (found := propose_pattern([survey.file.path for survey in surveys])):
        return {"class_pattern": found[0]}, found[1]
    return {"events": suggestion.events} if suggestion.events else {}, suggestion.certain


def _row(title: str, text: str) -> str:
    return f"  {title:<10}{text}"


def _about(survey: Survey) -> list[str]:
    file = survey.file
    length = f"{survey.n_times / file.sfreq:.1f} s, {survey.n_times:,} samples"
    if epoching := file.epoching:
        first, last = epoching.start, epoching.start + epoching.n_times
        length = (
            f"{survey.n_times // epoching.n_times} epochs, "
            f"from {first / file.sfreq:g} to {last / file.sfreq:g} s after the cue"
        )
    notes = list(file.notes)
    if flat := survey.flat_channels(survey.n_times):
        notes.append(f"Flat channels: {', '.join(flat)}.")
    if file.bad_channels:
        notes.append(f"Channels marked as bad: {', '.join(file.bad_channels)}.")
    return [
        str(file.path),
        *([_row("Variables", file.variables)] if file.variables else []),
        _row("Channels", f"{len(file.ch_names)}: {', '.join(file.ch_names)}"),
        _row("Rate", f"{file.sfreq:g} Hz"),
        _row("Length", length),
        _row("Unit", file.unit),
        _row("Markers", list_markers([file.markers])),
        *(_row("Note", note) for note in notes),
        "",
    ]


def _as_a_dataset(source: Files, described: list[Survey]) -> list[str]:
    layout = source.layout(())
    said = {note for survey in described for note in survey.file.notes}
    notes = [note for note in layout.notes if note.partition(": ")[2] not in said]
    notes += [note for subject in layout.subjects[:_IN_DETAIL] for note in source.notes(subject)]
    earliest, latest = layout.available_s
    return [
        "As a dataset",
        _row("Subjects", ", ".join(layout.subjects)),
        _row("Classes", ", ".join(f'"{name}"' if "," in name else name for name in layout.classes)),
        _row("Trials", f"have room from {earliest:g} to {latest:g} s after the cue"),
        *(_row("Note", note) for note in notes),
        "",
    ]
