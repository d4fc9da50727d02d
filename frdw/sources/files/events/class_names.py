"""Classes that are in the names of files or folders: a file is one trial, or a block of them."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from frdw.conventions.markers import normalise_marker, tidy_marker
from frdw.dsp.timing import to_samples
from frdw.sources.files.contents import Marker
from frdw.sources.files.events.classes import MOST_CLASSES, MOVEMENT, REST
from frdw.sources.files.parts import USUAL_TMAX_S
from frdw.sources.files.paths import find_in_path, natural_key
from frdw.sources.files.survey import Survey

# A file with room for this many trials is a block. A shorter one is a trial with its margins.
_BLOCK_TRIALS = 3
_KNOWN = re.compile(rf"{MOVEMENT.pattern}|(?<![a-z])({REST.pattern})", re.I)
_CODE_IN_NAME = re.compile(r"(class|label)[\W_]?\d\d?(?!\d)", re.I)
_CODE = re.compile(rf"{_CODE_IN_NAME.pattern}|^\d$", re.I)
_NO_CLASS = re.compile(
    r"(sub(j|ject)?|s|p|participant|user|ses|sess|session|day|run|block|part|trial|rec|recording"
    r"|train(ing)?|test(ing)?|val|valid|validation|eval|raw|data|eeg|[\W\d_])*",
    re.I,
)


def with_class(
    survey: Survey, pattern: str, tmin: float | None, tmax: float | None, own_cues: bool
) -> Survey:
    """The file with a marker of its path's class for each trial, and no other.

    With `own_cues`, each of its markers is a cue. Those that name the class always are.
    """
    file = survey.file
    name, notes = tidy_marker(find_in_path(file.path, pattern) or ""), []
    cues = [m for m in file.markers if normalise_marker(m.text) == normalise_marker(name)]
    if not name:
        cues, notes = [], ["dataset.class_pattern finds no class in its path."]
    elif epoching := file.epoching:
        starts = range(0, survey.n_times, epoching.n_times)
        cues = [Marker(start - epoching.start, name) for start in starts]
    elif (own_cues or cues) and not is_one_block(survey):
        cues = [replace(marker, text=name) for marker in cues or file.markers]
    else:
        whole = Marker(0, name, survey.n_times)
        block = file.markers[0] if is_one_block(survey) else whole
        lead = max(0, -to_samples(tmin or 0, file.sfreq))
        stride = max(1, lead + to_samples(USUAL_TMAX_S if tmax is None else tmax, file.sfreq))
        cues = [Marker(block.sample + lead, name)]
        if (count := block.n_samples // stride) >= _BLOCK_TRIALS:
            cues = [Marker(cues[0].sample + n * stride, name, stride - lead) for n in range(count)]
            notes.append(f"One block of a class, cut into trials of {stride / file.sfreq:.3g} s.")
        if file.markers and block is whole:
            notes.append("Its markers are passed over. With dataset.markers_from, each is a cue.")
    return replace(survey, file=replace(file, markers=tuple(cues), notes=(*file.notes, *notes)))


def is_one_block(survey: Survey) -> bool:
    """Whether its only marker lasts for several trials, as a label on every row does."""
    markers, shortest = survey.file.markers, _BLOCK_TRIALS * USUAL_TMAX_S * survey.file.sfreq
    return len(markers) == 1 and markers[0].n_samples >= shortest


def in_recorded_order(surveys: list[Survey], pattern: str) -> tuple[list[Survey], bool]:
    """By their clocks, or by their names without the class; and whether that order is known."""
    for clock in ("started", "first_stamp"):
        times = [getattr(survey.file, clock) or 0 for survey in surveys]
        if min(times) > 1e8 and len(set(times)) == len(times):
            return sorted(surveys, key=lambda survey: getattr(survey.file, clock)), True

    def key(survey: Survey) -> list[str | int]:
        path = survey.file.path
        return natural_key(str(path).replace(find_in_path(path, pattern) or "", ""))

    keys = {tuple(key(survey)) for survey in surveys}
    return sorted(surveys, key=key), len(keys) == len(surveys)


def propose_pattern(paths: Sequence[Path]) -> tuple[str, bool] | None:
    """A value for dataset.class_pattern, and whether its classes are plainly movements."""
    guess = None
    for up in range(3):  # the file's name, its folder's, and the folder above
        parts = [_name_above(path, up) for path in paths]
        different, code = _differences(parts), _CODE if up else _CODE_IN_NAME
        movements, codes = ([_first(key, part) for part in parts] for key in (_KNOWN, code))
        # `left_hand` and `left_foot` are two classes, but `anna_left` and `ben_left` are one.
        plain = all(name and not _KNOWN.sub("", name).strip(" _-") for name in different)
        # Beside `left` and `right`, a name that is about as frequent is a class too.
        known = Counter(filter(None, movements))
        fellows = set(known) <= set(different) and all(
            name and 2 * count >= min(known.values(), default=math.inf)
            for name, count in Counter(different).items()
        )
        for names in (different, movements) if plain or fellows else (movements,):
            if pattern := _pattern(paths, names, up):
                return pattern, plain
        if all(codes):
            guess = guess or _pattern(paths, codes, up)
        if not any(map(_NO_CLASS.fullmatch, different)):
            guess = guess or _pattern(paths, different, up)
    return (guess, False) if guess else None


def pattern_for(paths: Sequence[Path], classes: Sequence[str]) -> str | None:
    """A value for dataset.class_pattern that finds the classes that the user named.

    Parameters
    ----------
    paths : sequence of Path
        The recordings.
    classes : sequence of str
        Whole words of their names, or else of their folders', in any letter case.

    Returns
    -------
    str or None
        None unless every class is found.
    """
    choices = "|".join(map(re.escape, sorted(classes, key=len, reverse=True)))
    word = re.compile(rf"(?<![^\W_])(?:{choices})(?![^\W_])", re.I)
    for up in range(3):
        names = [_first(word, _name_above(path, up)) for path in paths]
        if set(map(normalise_marker, filter(None, names))) == set(classes):
            return _pattern(paths, names, up)
    return None


def _name_above(path: Path, up: int) -> str:
    return path.absolute().with_suffix("").parts[-1 - up :][0]


def _first(pattern: re.Pattern[str], text: str) -> str:
    return found[0] if (found := pattern.search(text)) else ""


def _differences(names: list[str]) -> list[str]:
    """Each name from the first to the last word that not all names share."""
    found = [list(re.finditer(r"[^\W\d_]+", name)) for name in names]
    shared = set.intersection(*({word[0] for word in own} for own in found))
    spans = [[word for word in own if word[0] not in shared] for own in found]
    return [
        name[own[0].start() : own[-1].end()] if own else ""
        for name, own in zip(names, spans, strict=True)
    ]


def _pattern(paths: Sequence[Path], names: list[str], up: int) -> str | None:
    """The plainest expression that gives each path its name, and none for an empty one."""
    classes = sorted(set(filter(None, names)), key=lambda name: (-len(name), name))
    if not 2 <= len({name.casefold() for name in classes}) <= MOST_CLASSES:
        return None
    choices = f"({'|'.join(sorted(map(re.escape, classes), key=lambda c: (c[0], -len(c))))})"
    tail = "[^/]*" + "/[^/]*" * up + "$"
    for pattern in (choices, f"(?<![A-Za-z]){choices}{tail}", f"/{choices}{tail}"):
        if [find_in_path(path, pattern) or "" for path in paths] == names:
            return pattern
    return None
