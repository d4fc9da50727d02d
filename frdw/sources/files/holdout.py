"""Without test files, the last part in time is the test."""

from frdw.dsp.arrays import BoolArray
from frdw.errors import FrdwError
from frdw.sources.files.parts import Part, counted_trials
from frdw.sources.time_split import MIN_TEST, MIN_TRAIN, NEEDS, last_trials


class CannotHoldOutError(FrdwError):
    """The files can be trained on, but not split."""


def hold_out(
    parts: list[Part], classes: list[str], share: float, lead_samples: int, owner: str
) -> tuple[list[Part], list[Part]]:
    """Cut parts, in order of time, into training and test. `owner` names them in errors."""
    if not share:
        return parts, [parts[-1].only(slice(0), parts[-1].stop, parts[-1].stop)]
    labels, counted = counted_trials(parts, len(classes))
    if (is_test := last_trials(counted, labels, share)) is None:
        if counted.sum(axis=0).min() < MIN_TRAIN + MIN_TEST:
            advice = "Add recordings, or leave the class out of dataset.events."
            raise CannotHoldOutError(f"{owner} {too_few(classes, counted)} {advice}")
        raise CannotHoldOutError(
            f"{owner} {too_few(classes, counted)} They were recorded one class after "
            "another. Record them in mixed order, or name a second recording with dataset.test."
        )
    first, index = int(is_test.argmax()), 0
    while first >= len(parts[index].cues):
        first, index = first - len(parts[index].cues), index + 1
    if first == 0:
        return parts[:index], parts[index:]
    head, tail = parts[index].cut(first, lead_samples)
    return [*parts[:index], head], [tail, *parts[index + 1 :]]


def too_few(classes: list[str], counted: BoolArray) -> str:
    listed = ", ".join(f"{c} ({n})" for c, n in zip(classes, counted.sum(axis=0), strict=True))
    lost = len(counted) - counted.sum()
    dropped = f" Another {lost} have gaps or no room for dataset.tmin to dataset.tmax."
    return f"has too few trials to split: {listed}.{dropped if lost else ''} {NEEDS}"
