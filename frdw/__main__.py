"""`frdw COMMAND`, or `python -m frdw COMMAND`: the same as `python -m frdw.COMMAND`."""

import runpy
import sys
from pathlib import Path

from frdw import __version__
from frdw.errors import FrdwError, did_you_mean, plain_errors

COMMANDS = {
    "record": "from a headset to control: check, calibrate, train and use, in a web page",
    "describe": "look at a recording, and print the command that trains on it",
    "train": "train, simulate online and score; with -m, a sweep",
    "report": "tables and plots of runs, as one page",
    "predict": "run a decoder on a recording",
    "live": "run a decoder on an LSL stream",
    "replay": "play a recording as an LSL stream",
    "dashboard": "add a view of the results to a W&B project",
    "bench": "measure frdw's speed on this machine",
}


def main() -> None:
    command, *arguments = sys.argv[1:] or ["--help"]
    if command == "--version":
        print(f"frdw {__version__}")
    elif command in ("-h", "--help"):
        listed = "\n".join(f"  {name:<10} {what}" for name, what in COMMANDS.items())
        print(f"usage: frdw COMMAND ...\n\n{listed}\n\n`frdw COMMAND --help` explains one.")
    else:
        with plain_errors():
            if command not in COMMANDS:
                hint = did_you_mean(command, list(COMMANDS))
                raise FrdwError(f"There is no command {command}.{hint} `frdw` lists them.")
        if str(Path.cwd()) not in sys.path:  # as under `python -m`, for one's own modules
            sys.path.insert(0, str(Path.cwd()))
        sys.argv = [f"frdw {command}", *arguments]
        runpy.run_module(f"frdw.{command}", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    main()
