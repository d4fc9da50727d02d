"""What `live` shows: a line for each event, and in a terminal a panel below them."""

import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from frdw.decoder.streaming import Decoder
from frdw.online.scoring import Cue, Tally, Trial

_REDRAW_S = 0.1
_REPEAT_S = 5.0  # between warnings on one topic
_N_RECENT = 6
_BAR_WIDTH = 40


class Display:
    def __init__(self, decoder: Decoder, tally: Tally) -> None:
        self.decoder, self._tally = decoder, tally
        self._console = Console(markup=False, highlight=False, emoji=False)
        self._live: Live | None = None
        self._recent: deque[Trial] = deque(maxlen=_N_RECENT)
        self._warned_at: dict[str, float] = {}
        self._drawn: tuple[object, ...] = ()
        self._drawn_at = -math.inf

    def say(self, text: str, style: str | None = None) -> None:
        self._console.print(text, style=style, soft_wrap=True)

    def warn(self, topic: str, text: str) -> None:
        """A lasting fault is told every few seconds. Without a topic, it is always told."""
        now = time.monotonic()
        if not topic or now - self._warned_at.get(topic, -math.inf) >= _REPEAT_S:
            self._warned_at[topic] = now
            self.say(text, "yellow")

    def add(self, trial: Trial) -> None:
        self._recent.append(trial)
        if self._live is not None and trial.status == "invalid":
            self.warn(str(trial.reason), f"Trial {trial.trial} gave no command: {trial.reason}.")
        if self._live is None:
            number, cue, outcome, confidence, window, latency = self._cells(trial)
            named = {"cue": cue, "p": confidence, "window": window, "latency": latency}
            details = ", ".join(f"{name} {cell}" for name, cell in named.items() if cell)
            because = f": {trial.reason}" if trial.reason else ""
            kind = "Command" if self.decoder.is_self_paced else "Trial"
            self.say(f"{kind} {number}: {outcome} ({details}){because}")

    @contextmanager
    def panel(self) -> Iterator[None]:
        if not self._console.is_terminal or self._console.is_dumb_terminal:
            yield
            return
        # No thread of its own: drawing waits until the samples at hand are decoded.
        with Live(console=self._console, auto_refresh=False) as self._live:
            try:
                yield
            finally:
                self._live.update(self._trials())
                self._live = None

    def draw(self, state: str | None, cue: Cue | None) -> None:
        if self._live is None or time.monotonic() - self._drawn_at < _REDRAW_S:
            return
        latest = self.decoder.probabilities
        probabilities = () if latest is None else tuple(latest.tolist())
        content = state, cue, probabilities, self._tally.statuses.total()
        if content == self._drawn:
            return
        if state is None and self.decoder.is_self_paced:
            fault = self.decoder.listener.fault
            state = f"no command while {fault}" if fault else "listening"
        elif state is None:
            state = f"decoding, cue: {cue.label or 'no label'}" if cue else "waiting for a cue"
        parts = Text(f"\n{state}", "bold"), self._bars(probabilities), Text(), self._trials()
        self._live.update(Group(*parts, Text(), self._score()), refresh=True)
        self._drawn, self._drawn_at = content, time.monotonic()

    def _bars(self, probabilities: tuple[float, ...]) -> RenderableType:
        tau, classes = self.decoder.tau, self.decoder.classes
        width = max(min(_BAR_WIDTH, self._console.width - max(map(len, classes)) - 10), 10)
        full, empty = "#." if self._console.options.ascii_only else "█░"
        # A stopping rule of one's own has no threshold to mark.
        mark = None if math.isnan(tau) else min(round(tau * width), width - 1)
        grid = Table.grid(padding=(0, 2))
        for name, value in zip(classes, probabilities or [math.nan] * len(classes), strict=True):
            known = math.isfinite(value)
            cells = (full * round(value * width) if known else "").ljust(width, empty)
            shown = cells if mark is None else f"{cells[:mark]}|{cells[mark + 1 :]}"
            bar = Text(shown, "green" if value >= tau else "cyan")
            if mark is not None:
                bar.stylize("bold default", mark, mark + 1)
            grid.add_row(Text(name), bar, f"{value:.2f}" if known else "")
        if mark is None:
            return grid
        label = f"threshold {tau:.2f} ^"
        fits = mark + 1 >= len(label)
        grid.add_row("", label.rjust(mark + 1) if fits else f"{' ' * mark}^ threshold {tau:.2f}")
        return grid

    def _trials(self) -> RenderableType:
        table = Table(box=None, pad_edge=False)
        for name in ("trial", "cue", "decision", "p", "window", "latency"):
            table.add_column(name, justify="left" if name in ("cue", "decision") else "right")
        for trial in self._recent:
            style = "yellow"
            if trial.status == "decided":
                style = "green" if trial.label in (None, trial.prediction) else "red"
            table.add_row(*map(Text, self._cells(trial)), style=style)
        return table

    def _cells(self, trial: Trial) -> tuple[str, ...]:
        return (
            str(trial.trial),
            trial.label or "",
            str(trial.prediction) if trial.status == "decided" else trial.status,
            "" if math.isnan(trial.confidence) else f"{trial.confidence:.2f}",
            f"{trial.n_samples / self.decoder.sfreq:.2f} s",
            "" if math.isnan(trial.latency_ms) else f"{trial.latency_ms:.1f} ms",
        )

    def _score(self) -> Text:
        if (score := self._tally.score()) is None:
            return Text("Ctrl-C stops.", "dim")
        return Text(
            f"accuracy {score.accuracy:.2f} of {score.n_trials}   bits/min: itr {score.itr:.1f}, "
            f"from cue {score.itr_from_cue:.1f}, with rest {score.itr_with_rest:.1f}"
        )
