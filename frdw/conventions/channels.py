"""Channel names as amplifiers and file formats spell them."""

import re
import unicodedata
from collections.abc import Sequence

from frdw.errors import FrdwError

_UNIT = re.compile(r"\s*[(\[](?:[μumn]?v|\w*volts?)[)\]]$|[\s_][μum]v$")
_PREFIX = re.compile(r"^eeg[\s_.:-]*(?=[^\s_.:-])")
_REFERENCE = re.compile(r"[-_ ](?:ref|le|avg?|car)$")
_NOT_EEG = re.compile(
    r"e[ckmo]g"  # anywhere, as in `lemg`: no electrode's name has these letters
    r"|(?:^|[^a-z])(?:gsr|eda|ppg|resp\w*|temp|temperature|pulse|spo2"
    r"|acc|acc[xyz]|accel\w*|gyro?[xyz]?|gyroscope|mag[xyz]|quaternion|aux|analog|digital|other"
    r"|misc|battery|counter|validation|interpolated|impedance|cq|eq|mot|pow|hsi|quality|rssi"
    r"|status|stim?|trig|trg|triggers?|markers?|events?|time|timestamps?|index|packet|package"
    r"|delta|theta|alpha|beta|gamma|power|contact|head ?band"
    r"|sample|not used)(?:$|[^a-z])|^(?:exg|erg)[1-8]$|^(?:plet|[xyz]|[ag][xyz])$"
)
# Where two words may meet: `RawCq`, `GSRHand` and `GSRhand`.
_JOINTS = (
    re.compile(r"(?<=[a-z])(?=[A-Z])"),
    re.compile(r"(?<=[A-Z]{3})(?=[A-Z][a-z])"),
    re.compile(r"(?<=[A-Z]{3})(?=[a-z])"),
)
_SITE = r"(?:[acfinopt]{1,3}(?:\d{1,2}h?|z)|(?:[a-w]|cb)\d{1,3})"
_ELECTRODE = re.compile(
    rf"(?:raw)?{_SITE}(?:[-:]{_SITE})?|(?:exg|raw)?(?:ch|chan|channel|electrode)?-?\d+"
)


def channel_key(name: str) -> str:
    """What the spellings of one channel share: `C3`, `c3..`, `EEG C3-REF` and `C3 (uV)`."""
    text = unicodedata.normalize("NFKC", name).casefold().strip(" .\t\0")
    text = _REFERENCE.sub("", _PREFIX.sub("", _UNIT.sub("", text)))
    return re.sub(r"[\s_.]", "", text)


def is_eeg_name(name: str) -> bool:
    """False for a name that says it is something else, such as `EMGleft` or `Accel X`."""
    spellings = {name, *(joint.sub(" ", name) for joint in _JOINTS)}
    return not any(_NOT_EEG.search(text.strip(" .").casefold()) for text in spellings)


def is_electrode(name: str) -> bool:
    """True for a name that says it is EEG, such as `C3`, `Fp1-F3`, `RAW_TP9` or `Channel 2`."""
    has_letter = any(map(str.isalpha, name))
    return has_letter and bool(_ELECTRODE.fullmatch(channel_key(name))) and is_eeg_name(name)


def match_channels(wanted: Sequence[str], available: Sequence[str], source: str) -> list[int]:
    """The index in `available` of each wanted channel. `source` names their owner in errors."""
    by_key: dict[str, list[int]] = {}
    for index, name in enumerate(available):
        by_key.setdefault(channel_key(name), []).append(index)
    if missing := [name for name in wanted if channel_key(name) not in by_key]:
        raise FrdwError(
            f"{source} has no channel {', '.join(missing)}. Its channels: {', '.join(available)}."
        )
    picks = []
    for name in wanted:
        alike = by_key[channel_key(name)]
        found = [index for index in alike if available[index] == name] or alike
        if len(found) > 1:
            twins = " and ".join(available[index] for index in found)
            raise FrdwError(f"{source} has several channels for {name}: {twins}. Rename them.")
        picks.append(found[0])
    return picks
