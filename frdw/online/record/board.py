"""A BrainFlow board as an amplifier."""

import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from importlib.resources import files
from typing import Any

from mne_lsl.lsl import local_clock

from frdw.dsp.arrays import FloatArray
from frdw.errors import FrdwError, did_you_mean
from frdw.online.record.counter import PacketCounter

_POLL_S = 0.004
_SILENT_S = 3.0  # BrainFlow does not tell when a board is unplugged
_RETRY_S = 1.0
_NUMBERS = ("ip_port", "ip_port_aux", "ip_port_anc", "ip_protocol", "timeout")


class Board:
    """An `Amplifier`. `options` are fields of BrainFlowInputParams, as text."""

    def __init__(self, name: str, options: Mapping[str, str]) -> None:
        flow = _brainflow()
        self._name, self._options, self._error = name, options, flow.BrainFlowError
        self.title, self.speed, self.lost = f'board "{name}"', 1.0, False
        self.backlog: deque[tuple[FloatArray, FloatArray]] = deque()
        board_id, params = _board_id(flow, name), _params(flow, options)
        try:
            self._shim = flow.BoardShim(board_id, params)
            described = flow.BoardShim.get_board_descr(self._shim.get_board_id())
            if not described.get("eeg_channels"):
                raise FrdwError(f"The {self.title} has no EEG channel. Name another.")
            self._shim.prepare_session()
            self._shim.start_stream()
        except self._error as error:
            raise FrdwError(
                f"The {self.title} does not start ({error}). Switch it on, close other programs "
                "that use it, and check --serial-port or --board-option."
            ) from error
        self._rows, self._time_row = described["eeg_channels"], described["timestamp_channel"]
        self.sfreq = float(described["sampling_rate"])
        self.units: set[str | None] = {_unit(flow.BoardIds(self._shim.get_board_id()).name)}
        self._count_row = described["package_num_channel"]
        self._counter = PacketCounter(self.sfreq)
        names = described.get("eeg_names", "").split(",")
        numbered = [f"Channel {n}" for n in range(1, len(self._rows) + 1)]
        self.ch_names = tuple(names if len(names) == len(numbered) and all(names) else numbered)
        # BrainFlow stamps with the time of day. One offset, so that no update looks like a gap.
        self._correction_s = local_clock() - time.time()
        self._heard_at = time.monotonic()

    def pull(self, timeout_s: float) -> bool:
        deadline = time.monotonic() + timeout_s
        try:
            while not self._shim.get_board_data_count():
                if time.monotonic() >= deadline:
                    self.lost = time.monotonic() - self._heard_at > _SILENT_S
                    return False
                time.sleep(_POLL_S)
            rows = self._shim.get_board_data()
        except self._error:
            self.lost = True
            return False
        self._heard_at = time.monotonic()
        samples, times, counts = rows[self._rows], rows[self._time_row], rows[self._count_row]
        self.backlog.append(self._counter.fill(samples, times, counts))
        return True

    def correction_s(self) -> float:
        return self._correction_s

    def close(self) -> None:
        with suppress(self._error):
            if self._shim.is_prepared():
                self._shim.release_session()

    def successor(self) -> "Board | None":
        """The same board, if it was lost and starts again."""
        if not self.lost:
            return None
        self.close()
        # BrainFlow knows a session by its board, and a shim releases it when it is collected.
        self._shim.is_prepared = lambda: False
        try:
            return Board(self._name, self._options)
        except FrdwError:
            time.sleep(_RETRY_S)
            return None


def _unit(board: str) -> str:
    """BrainFlow gives microvolts, but passes ANT Neuro's volts on as they are."""
    return "V" if board.startswith("ANT_NEURO") else "uV"


def _brainflow() -> Any:
    try:
        from brainflow import board_shim
    except ImportError:
        raise FrdwError(
            "--board needs BrainFlow. In frdw's folder, run: pip install '.[board]'"
        ) from None
    # It asks for its library beside a module, which Python 3.11 allows only for a package, and
    # then falls back on pkg_resources, which setuptools has dropped.
    board_shim.files = lambda _: files("brainflow")
    board_shim.BoardShim.disable_board_logger()
    return board_shim


def _board_id(flow: Any, name: str) -> int:
    ids = {
        board.name.lower().replace("_board", ""): board.value
        for board in flow.BoardIds
        if board.name != "NO_BOARD"
    }
    ids["playback"] = ids.pop("playback_file")
    key = name.lower().replace("-", "_").replace("_board", "").removesuffix("_file")
    if key not in ids:
        raise FrdwError(
            f'BrainFlow has no board "{name}".{did_you_mean(key, list(ids))} '
            f"Its boards: {', '.join(sorted(ids))}."
        )
    return ids[key]


def _params(flow: Any, options: Mapping[str, str]) -> Any:
    params = flow.BrainFlowInputParams()
    for key, text in options.items():
        if key not in vars(params):
            raise FrdwError(f'--board-option has no "{key}". It has {", ".join(vars(params))}.')
        if key in _NUMBERS and not text.isdecimal():
            raise FrdwError(f'--board-option {key} needs a whole number, not "{text}".')
        if key == "master_board":
            params.master_board = _board_id(flow, text)
        else:
            setattr(params, key, int(text) if key in _NUMBERS else text)
    return params
