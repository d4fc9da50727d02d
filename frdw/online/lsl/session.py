"""Samples and cues in, trials out: all of live decoding but the network."""

from collections.abc import Callable

from frdw.decoder.streaming import Decoder
from frdw.method.calibration import Calibration
from frdw.online.lsl.feed import Feed
from frdw.online.scoring import Trial, TrialRunner


class Session(Feed):
    def __init__(
        self,
        decoder: Decoder,
        max_age_s: float,
        clock: Callable[[], float],
        on_trial: Callable[[Trial], None],
        warn: Callable[[str, str], None],
        calibrate: Calibration = 0,
    ) -> None:
        def end(trial: Trial) -> None:
            on_trial(self.judge(trial, self.runner.window_end(trial)))

        self.runner: TrialRunner = TrialRunner(decoder, end, calibrate)
        super().__init__(self.runner, decoder.sfreq, max_age_s, clock, warn)
