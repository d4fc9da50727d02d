"""`python -m frdw.live`: decode an LSL stream."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence

from frdw import arguments
from frdw.errors import FrdwError, plain_errors
from frdw.online.lsl.process import quiet_liblsl, stop_on_signals


def add_command_flags(add: Callable[..., object]) -> None:
    """Those that `frdw.record` has too."""
    add(
        "--outlet",
        type=arguments.stream_name,
        default="frdw-decisions",
        metavar="NAME",
        help="the stream of commands (default: frdw-decisions)",
    )
    add(
        "--max-age",
        dest="max_age_s",
        type=arguments.positive,
        default=0.5,
        metavar="S",
        help="a decision on older EEG is stale and sends no command (default: 0.5)",
    )


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="python -m frdw.live",
        description="Decode an LSL stream of EEG at the cues of a marker stream, and publish the "
        "decisions over LSL. A self-paced decoder needs no marker stream. This is research "
        "software, not a medical device.",
    )
    arguments.add_decoder(parser)
    add = parser.add_argument_group("input").add_argument
    add("--eeg", metavar="NAME", help="the EEG stream (default: the one of type EEG)")
    add("--markers", metavar="NAME", help="the marker stream (default: the one of type Markers)")
    add(
        "--channels",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="C3,Cz,...",
        help="names for all of the stream's channels, in its order (default: its own)",
    )
    arguments.add_stream_options(add)
    add = parser.add_argument_group("output").add_argument
    add_command_flags(add)
    add(
        "--log",
        type=arguments.path,
        metavar="CSV",
        help="a new file for the trials (default: outputs/live/<time>.csv)",
    )
    add(
        "--save",
        type=arguments.path,
        metavar="FOLDER",
        help="at the end, save the decoder here with its alignment and what it has learnt",
    )
    add = parser.add_argument_group("ending, besides Ctrl-C").add_argument
    add("--trials", type=arguments.count, metavar="N", help="stop after N trials or commands")
    add(
        "--give-up",
        dest="give_up_s",
        type=arguments.positive,
        metavar="S",
        help="stop when no EEG has come for this long (default: keep waiting)",
    )
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    args = _parser().parse_args(argv)
    with plain_errors():
        _live(args)


def _live(args: Namespace) -> None:
    quiet_liblsl()
    from frdw.decoder.streaming import Decoder
    from frdw.online.cues import cue_markers
    from frdw.online.lsl.command import LiveCommand, Settings

    decoder = Decoder.load(args.decoder, args.trust)
    if decoder.is_self_paced and (args.markers or args.cue):
        raise FrdwError(
            "This decoder is self-paced, and reads no marker. Drop --markers and --cue."
        )
    if args.fresh_alignment:
        decoder.reset_alignment()
    cues = cue_markers(decoder.description, args.cue)
    settings = Settings(**{name: getattr(args, name) for name in Settings.__dataclass_fields__})
    with stop_on_signals() as stop:
        LiveCommand(decoder, cues, settings).run(stop)


if __name__ == "__main__":
    main()
