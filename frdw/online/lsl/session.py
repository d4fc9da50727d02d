"""Samples and cues in, trials out: all of live decoding but the network."""

from collections.abc import Callable
from dataclasses import replace

from frdw.decoder.streaming import Decoder
from frdw.method.calibration import Calibration
from frdw.online.lsl.feed import Feed
from frdw.online.scoring import Trial, TrialRunner
from frdw.online.self_paced import CommandRunner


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
            window_end = self.runner.window_end(trial)
            if decoder.is_self_paced:
                trial = replace(trial, time_s=round(self._local_time(window_end - 1), 4))
            on_trial(self.judge(trial, window_end))

        self.runner: TrialRunner | CommandRunner
        if decoder.is_self_paced:
            self.runner = CommandRunner(decoder, end)
        else:
            self.runner = TrialRunner(decoder, end, calibrate)
        super().__init__(self.runner, decoder.sfreq, max_age_s, clock, warn)
