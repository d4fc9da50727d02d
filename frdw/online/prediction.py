"""A saved decoder on a recording, sample after sample as it would run live."""

from frdw.conventions.markers import normalise_marker
from frdw.decoder.streaming import Decoder
from frdw.errors import FrdwError
from frdw.method.calibration import Calibration
from frdw.method.settings import Settings
from frdw.online.cues import SAME_CUE_S, Cues, how_to_cue
from frdw.online.scoring import Cue, Trial, TrialRunner
from frdw.sources.files.events.classes import list_markers
from frdw.sources.playback import Playback


def decode(
    decoder: Decoder, playback: Playback, cues: Cues, calibrate: Calibration = 0
) -> list[Trial]:
    """A trial for every cue, in recorded order. The decoder is one for the playback's stream."""
    _check_timing(decoder.description, playback)
    trials: list[Trial] = []
    runner = TrialRunner(decoder, trials.append, calibrate)
    last: Cue | None = None
    for marker in playback.markers:
        if (key := normalise_marker(marker.text)) not in cues:
            continue
        cue = Cue(marker.sample / playback.sfreq, cues[key])
        if last is None or cue.label != last.label or cue.time_s - last.time_s > SAME_CUE_S:
            runner.push(playback.signal[:, runner.n_pushed : marker.sample])
            runner.cue(last := cue, marker.sample)
    if last is None:
        raise FrdwError(
            f"{playback.name} has no cue. Its markers: {list_markers([playback.markers])}.\n"
            + how_to_cue(decoder.description, cues)
        )
    runner.push(playback.signal[:, runner.n_pushed :])
    runner.reset()
    return trials


def _check_timing(described: Settings, playback: Playback) -> None:
    start = described.start_samples
    needed = described.to_input(start), described.to_input(start + described.window_samples)
    if (held := playback.epoch_samples) and (held[0] > needed[0] or held[1] < needed[1]):
        has, needs = (
            f"{start / playback.sfreq:g} to {stop / playback.sfreq:g} s"
            for start, stop in (held, needed)
        )
        raise FrdwError(
            f"The epochs of {playback.name} span {has} from the cue, but the decoder needs "
            f"{needs}. Cut longer epochs, or train on that span."
        )
