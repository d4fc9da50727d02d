"""How large a file may be. Readers check what a header claims before they allocate for it."""

from frdw.sources.files.contents import UnreadableError
from frdw.sources.memory import check_room

MAX_BYTES = 8 * 2**30
MAX_TABLE_BYTES = 4 * 2**30
MAX_CHANNELS = 2048
USUAL_CHANNELS = 257  # the largest caps: a longer axis is not taken for channels unasked
MAX_VALUES = 2_000_000_000  # channels times samples
MAX_MARKERS = 1_000_000
SFREQ_RANGE = (20.0, 100_000.0)
_READING_BYTES = 16  # for each value: the signal in double precision, and one copy


def check_bytes(n_bytes: int, limit: int = MAX_BYTES) -> None:
    if n_bytes > limit:
        raise UnreadableError(
            f"holds {n_bytes / 2**30:.1f} GiB, over the limit of {limit / 2**30:g} GiB. "
            "Save it as several files."
        )
    check_room(n_bytes)


def check_shape(n_channels: int, n_times: int) -> None:
    if n_channels > MAX_CHANNELS:
        raise UnreadableError(
            f"has {n_channels:,} channels, over the limit of {MAX_CHANNELS:,}. "
            "In a table, a channel is a column and a sample is a row."
        )
    if int(n_channels) * int(n_times) > MAX_VALUES:
        raise UnreadableError(
            f"has {n_channels} channels of {n_times:,} samples, over the limit of "
            f"{MAX_VALUES:,} values. Save it as several files."
        )
    check_room(int(n_channels) * int(n_times) * _READING_BYTES)


def check_markers(n_markers: int) -> None:
    if n_markers > MAX_MARKERS:
        raise UnreadableError(f"has {n_markers:,} markers, over the limit of {MAX_MARKERS:,}.")


def check_sfreq(sfreq: float) -> None:
    low, high = SFREQ_RANGE
    if not low <= sfreq <= high:
        raise UnreadableError(f"has a rate of {sfreq:g} Hz, outside {low:g} to {high:,.0f} Hz.")
