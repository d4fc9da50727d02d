"""A self-paced decoder on recordings or on a stream: shared by `predict` and `live`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from frdw.conventions.markers import normalise_marker
from frdw.decoder.decision import Status
from frdw.decoder.streaming import Decoder
from frdw.dsp.arrays import FloatArray
from frdw.method.self_paced import Scorer, Tasks, Trace
from frdw.method.settings import Settings
from frdw.online.cues import SAME_CUE_S, Cues
from frdw.online.scoring import Cue, Trial
from frdw.sources.playback import Playback

COMMAND_COLUMNS = ("recording", "time_s", "prediction", "confidence", "outcome", "label", "delay_s")
LOG_COLUMNS = ("trial", "time_s", "prediction", "confidence", "status", "latency_ms", "reason")


def decode_commands(
    decoder: Decoder, playbacks: Sequence[Playback], cues: Cues
) -> tuple[list[dict[str, Any]], list[str]]:
    """Return a row for each command, and a summary. Markers, if there are any, only score them."""
    settings, traces = decoder.description, []
    for playback in playbacks:
        decoder = decoder.for_stream(playback.ch_names, playback.sfreq, name=playback.name)
        for part in playback.parts:
            tasks = _tasks(playback, part, cues, decoder.description)
            traces.append(decoder.listener.trace(playback.signal[:, part], tasks))
    rule, labels = decoder.listener.rule, np.concatenate([t.tasks.labels for t in traces])
    scorer, rows = Scorer(traces, rule, settings), []
    is_scored = bool((labels < len(settings.classes) - 1).any())
    for command in scorer.commands(rule.tau):
        row = {
            "recording": command.recording + 1,
            "time_s": round(command.time_s, 4),
            "prediction": settings.classes[command.prediction],
            "confidence": command.confidence,
        }
        if is_scored:
            label = settings.classes[labels[command.trial] if command.trial >= 0 else -1]
            row |= {"outcome": command.outcome, "label": label, "delay_s": command.delay_s}
        rows.append(row)
    return rows, _summary(scorer.scores(rule.tau), traces, settings, is_scored)


def _tasks(playback: Playback, part: slice, cues: Cues, settings: Settings) -> Tasks:
    found: list[tuple[int, int]] = []
    for marker in playback.markers:
        name = cues.get(normalise_marker(marker.text))
        if name is not None and part.start <= marker.sample < part.stop:
            sample = settings.from_input(marker.sample - part.start)
            if not found or sample - found[-1][0] > SAME_CUE_S * settings.sfreq:
                found.append((sample, settings.classes.index(name)))
    samples, labels = np.array(found, dtype=np.int64).reshape(-1, 2).T
    return Tasks.of(settings, samples, labels, settings.from_input(part.stop - part.start))


def _summary(
    scores: dict[str, float], traces: Sequence[Trace], settings: Settings, is_scored: bool
) -> list[str]:
    minutes = sum(trace.tasks.n_samples for trace in traces) / settings.sfreq / 60
    lines = [f"Commands: {scores['n_commands']} in {minutes:.1f} min."]
    is_unreadable = np.concatenate([np.isnan(trace.probabilities[:, 0]) for trace in traces])
    if not len(is_unreadable):
        lines.append(
            f"It is shorter than a window, {settings.window_samples / settings.sfreq:g} s."
        )
    elif is_unreadable.mean() > 0.01:
        lines.append(f"{is_unreadable.mean():.0%} of the windows could not be read.")
    if not is_scored:
        return [*lines, "No marker is the cue of a command, so there is no score."]
    lines.append(
        f"Of {scores['n_trials']} cues: hits {scores['hits']:.3f} (shifted control "
        f"{scores['shifted_hits']:.3f}), wrong {scores['wrong']:.3f}."
    )
    if not math.isnan(scores["median_delay_s"]):
        lines.append(f"The hits' median delay: {scores['median_delay_s']:.2f} s.")
    if scores["rest_minutes"]:
        lines.append(f"False commands a minute of rest: {scores['false_per_min']:.2f}.")
    return lines


class CommandRunner:
    """A `TrialRunner` without cues. It calls `on_end` with each command, as a numbered trial."""

    calibrating, open_cue, n_to_learn = False, None, 0

    def __init__(self, decoder: Decoder, on_end: Callable[[Trial], None]) -> None:
        self.decoder, self._on_end = decoder, on_end
        self.n_trials = 0
        self.n_pushed = 0  # since the last reset
        self._latest = 0  # the sample of the latest command

    def push(self, chunk: FloatArray) -> None:
        self.n_pushed += chunk.shape[-1]
        for decision in self.decoder.push_all(chunk):
            self.n_trials += 1
            self._latest = decision.at or 0
            outcome = decision.label, decision.confidence, decision.n_samples, decision.status
            self._on_end(Trial(self.n_trials, None, *outcome, cue_s=math.nan))

    def cue(self, cue: Cue, sample: int) -> None:
        """A cue means nothing to this decoder."""

    def refuse(self, cue: Cue, status: Status = "invalid") -> None:
        """Nor does one that came without EEG."""

    def reset(self, *, signal_lost: bool = False) -> None:
        """End the recording. The alignment stays."""
        self.decoder.reset()
        self.n_pushed = 0

    def window_end(self, trial: Trial) -> int:
        """How many samples had been pushed when the latest command became possible."""
        return self._latest
