"""`python -m frdw.record`: from a headset to control, in one local web page."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence

from frdw import arguments
from frdw.errors import plain_errors
from frdw.live import add_command_flags
from frdw.online.lsl.process import quiet_liblsl, stop_on_signals

_MAX_SPEED = 100


def _option(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f'needs KEY=VALUE, not "{text}"')
    return key, value


def _port(text: str) -> int:
    if (port := arguments.count(text)) > 65535:
        raise ArgumentTypeError(f"needs a number up to 65535, not {text}")
    return port


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="python -m frdw.record",
        description="Check a headset's signal, record cued trials, train a decoder and use it, in "
        "one local web page. This is research software, not a medical device.",
    )
    add = parser.add_argument
    add("--out", type=arguments.path, required=True, metavar="FOLDER", help="one for each person")
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--board", metavar="NAME", help="a BrainFlow board, such as cyton, cyton_daisy or ganglion")
    add("--eeg", type=arguments.stream_name, metavar="NAME", help="an LSL stream")
    add("--simulate", action="store_true", help="a synthetic person, and no hardware")
    add = parser.add_argument_group("input").add_argument
    add("--serial-port", metavar="PORT", help="of the board, such as COM3 or /dev/ttyUSB0")
    add(
        "--board-option",
        type=_option,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a field of BrainFlowInputParams, such as mac_address; once for each",
    )
    arguments.add_stream_options(add)
    add("--speed", type=arguments.positive, help="of the simulation, in times real time")
    add = parser.add_argument_group("decoding").add_argument
    add(
        "--decoder",
        type=arguments.path,
        metavar="FOLDER",
        help="start from this saved decoder, or pretrained:hands",
    )
    add(
        "--trust",
        action="append",
        default=[],
        metavar="PACKAGE",
        help="let that decoder load classes from this top-level package, once for each",
    )
    add_command_flags(add)
    add = parser.add_argument_group("the page").add_argument
    add("--port", type=_port, default=0, help="on 127.0.0.1 (default: any that is free)")
    add("--no-browser", action="store_true", help="print the address without opening it")
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_args(argv)
    if (args.serial_port or args.board_option) and not args.board:
        parser.error("--serial-port and --board-option are for --board")
    if args.unit and args.simulate:
        parser.error("--unit is for --eeg and --board")
    if args.speed and not (args.simulate and 1 <= args.speed <= _MAX_SPEED):
        parser.error(f"--speed is for --simulate, and from 1 to {_MAX_SPEED}")
    with plain_errors():
        _record(args)


def _record(args: Namespace) -> None:
    quiet_liblsl()
    from frdw.api.recorded import train
    from frdw.online.record.command import Settings, record

    port = {"serial_port": args.serial_port} if args.serial_port else {}
    args.board_options, args.speed = dict(args.board_option) | port, args.speed or 1.0
    settings = Settings(**{name: getattr(args, name) for name in Settings.__dataclass_fields__})
    with stop_on_signals() as stop:
        record(settings, train, stop)


if __name__ == "__main__":
    main()
