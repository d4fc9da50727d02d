"""Which markers start a trial, and of which class."""

from collections.abc import Sequence

from frdw.conventions.markers import class_spellings, normalise_marker
from frdw.errors import FrdwError
from frdw.method.settings import Settings

# A cue is often sent twice, as text and as a trigger.
SAME_CUE_S = 0.05

Cues = dict[str, str | None]  # a normalised marker's class, or None if the cue tells none


def cue_markers(description: Settings, given: Sequence[str] = ()) -> Cues:
    """The cues `given` as MARKER=CLASS or MARKER; without any, those that the decoder knows."""
    classes = {text: name for name in description.classes for text in class_spellings(name)}
    classes |= {normalise_marker(name): name for name in description.classes}
    if not given:
        # Trained markers come last, so they win where a class is named like another's marker.
        known = list(classes.items())
        known += [(marker, name) for name, own in description.markers.items() for marker in own]
        return {normalise_marker(marker): name for marker, name in known}
    cues: Cues = {}
    for entry in given:
        marker, name = entry.rsplit("=", 1) if "=" in entry else (entry, "")
        label = name if name in description.classes else classes.get(normalise_marker(name))
        if name and label is None:
            raise FrdwError(
                f'--cue {entry}: the decoder has no class "{name}". '
                f"Its classes: {', '.join(description.classes)}."
            )
        if not (key := normalise_marker(marker)):
            raise FrdwError(f'--cue "{entry}" names no marker. Write --cue MARKER=CLASS.')
        if cues.setdefault(key, label) != label:
            raise FrdwError(f'--cue gives the marker "{marker}" two meanings. Keep one.')
    return cues


def how_to_cue(description: Settings, cues: Cues) -> str:
    return (
        f"The cues are {', '.join(cues)}. Name others with --cue MARKER={description.classes[0]}, "
        "or with --cue MARKER for a cue without a label."
    )
