"""What a command that speaks LSL sets up for its process."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_SETTINGS = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")


def quiet_liblsl() -> None:
    """Keep liblsl's log out of the display, unless the user has settings for it to read."""
    if os.environ.get("LSLAPICFG") or any(Path(p).expanduser().exists() for p in _SETTINGS):
        return
    from mne_lsl.lsl import set_config_content

    try:
        set_config_content("[log]\nlevel = -3\n")
    except NotImplementedError:  # an older liblsl, named by MNE_LSL_LIB
        return


class Stop:
    """A request to stop. A plain flag: a signal handler must not wait for an Event's lock."""

    requested = False


@contextmanager
def stop_on_signals() -> Iterator[Stop]:
    """Turn Ctrl-C, SIGTERM and a closed terminal into a request, so that no line is cut short."""
    stop = Stop()

    def request(*_: object) -> None:
        stop.requested = True

    numbers = [signal.SIGINT, signal.SIGTERM]
    for name in ("SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            numbers.append(number)
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {number: signal.signal(number, request) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
