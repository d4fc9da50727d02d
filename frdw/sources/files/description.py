"""What `frdw.describe` says of recordings."""

import re
from typing import Any

from frdw.conventions.quoting import override
from frdw.errors import FrdwError
from frdw.sources.files.catalogue import suggest
from frdw.sources.files.events import list_markers
from frdw.sources.files.source import Files
from frdw.sources.files.survey import Survey

_IN_DETAIL = 3


def describe(paths: list[str], settings: dict[str, Any]) -> str:
    """Describe what `paths` name, read with these keys of `dataset=files`."""
    source = Files(name="files", train=list(paths), **settings)
    surveys = list(source.surveys.values())
    lines = [line for survey in surveys[:_IN_DETAIL] for line in _about(survey)]
    if len(surveys) > _IN_DETAIL:
        everything = list_markers([survey.file.markers for survey in surveys])
        lines += [f"All {len(surveys)} files", _row("Markers", everything), ""]

    suggestion = suggest(surveys)
    if not suggestion.events:
        lines.append(
            "Problem: training needs markers of two classes or more. If they are in a column, a "
            "channel or a stream, name it with --markers-from."
        )
    else:
        lines += _dry_run(source.with_events(suggestion.events), surveys[:_IN_DETAIL])
        keys = {"train": paths[0] if len(paths) == 1 else paths, "events": suggestion.events}
        overrides = [override(f"dataset.{key}", value) for key, value in (keys | settings).items()]
        doubt = "" if suggestion.certain else " (the classes are a guess: check dataset.events)"
        lines += [f"To train{doubt}:", f"python -m frdw.train dataset=files {' '.join(overrides)}"]
    # Control characters in a file must not reach the terminal.
    return "\n".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", line) for line in lines)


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
        _row("Channels", f"{len(file.ch_names)}: {', '.join(file.ch_names)}"),
        _row("Rate", f"{file.sfreq:g} Hz"),
        _row("Length", length),
        _row("Unit", file.unit),
        _row("Markers", list_markers([file.markers])),
        *(_row("Note", note) for note in notes),
        "",
    ]


def _dry_run(source: Files, described: list[Survey]) -> list[str]:
    """What training would make of the files, or why it would refuse them."""
    try:
        layout = source.layout(())
    except FrdwError as error:
        return [f"Problem: {error}", ""]
    said = tuple(note for survey in described for note in survey.file.notes)
    earliest, latest = layout.available_s
    return [
        "As a dataset",
        _row("Subjects", ", ".join(layout.subjects)),
        _row("Classes", ", ".join(f'"{name}"' if "," in name else name for name in layout.classes)),
        _row("Trials", f"have room from {earliest:g} to {latest:g} s after the cue"),
        *(_row("Note", note) for note in layout.notes if not note.endswith(said)),
        "",
    ]
