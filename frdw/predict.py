"""`python -m frdw.predict`: a decoder and a recording in, decisions out."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING

from frdw import arguments
from frdw.errors import FrdwError, plain_errors

if TYPE_CHECKING:
    from frdw.decoder.streaming import Decoder


def main(argv: Sequence[str] | None = None) -> None:
    parser = ArgumentParser(
        prog="python -m frdw.predict",
        description="Decode a recording as it would be decoded live. Writes a CSV row for each "
        "cue, and scores the cues that carry a label. A self-paced decoder needs no cue, and "
        "gets a row for each command.",
    )
    arguments.add_decoder(parser)
    parser.add_argument(
        "recording", nargs="+", help="EEG files in recorded order, or synthetic[:SUBJECT]"
    )
    parser.add_argument(
        "--out", type=arguments.path, metavar="CSV", help="where to write (default: stdout)"
    )
    arguments.add_file_options(parser)
    args = parser.parse_args(argv)
    with plain_errors():
        _predict(args)


def _predict(args: Namespace) -> None:
    if args.out and args.out.resolve() in (arguments.path(r).resolve() for r in args.recording):
        raise FrdwError(f"--out {args.out} is the recording itself. Name another file.")
    if args.out and args.out.is_dir():
        raise FrdwError(f"--out {args.out} is a folder. Name a file.")

    from frdw.decoder.matching import describe_match, needed_channels
    from frdw.decoder.streaming import Decoder
    from frdw.online.cues import cue_markers
    from frdw.online.prediction import decode
    from frdw.online.scoring import COLUMNS, REASON, Tally
    from frdw.sources.playback import load_playback
    from frdw.storage import csv_text

    decoder = Decoder.load(args.decoder, args.trust)
    decoder.continual = args.calibrate == "continual"
    if args.calibrate:
        decoder.check_can_learn()
    if args.fresh_alignment:
        decoder.reset_alignment()
    if decoder.is_self_paced:
        _predict_commands(decoder, args)
        return
    cues = cue_markers(decoder.description, args.cue)
    options = arguments.read_options(args, needed_channels(decoder.description))
    playback = load_playback(args.recording, options, args.decoder)
    saved, notes = decoder.description, list(playback.notes)
    decoder = decoder.for_stream(playback.ch_names, playback.sfreq, name=playback.name)
    if decoder.description is not saved:
        notes.append(describe_match(decoder.description))
    for note in notes:
        print(note, file=sys.stderr)
    trials = decode(decoder, playback, cues, args.calibrate)

    tally = Tally(decoder.description, args.calibrate)
    for trial in trials:
        tally.add(trial, at_end=trial is trials[-1])
    _write(args, csv_text((*COLUMNS, REASON), map(vars, trials)), [playback.name, *tally.summary()])


def _predict_commands(decoder: "Decoder", args: Namespace) -> None:
    from frdw.decoder.matching import describe_match, for_input, needed_channels
    from frdw.online.cues import cue_markers
    from frdw.online.self_paced import COMMAND_COLUMNS, decode_commands
    from frdw.sources.playback import load_playback
    from frdw.storage import csv_text

    cues = cue_markers(decoder.description, args.cue)
    options = arguments.read_options(args, needed_channels(decoder.description))
    playbacks = [load_playback([name], options, args.decoder) for name in args.recording]
    notes = [note for playback in playbacks for note in playback.notes]
    for playback in playbacks:
        matched = for_input(decoder.description, playback.ch_names, playback.sfreq, playback.name)
        if matched is not decoder.description:
            notes.append(describe_match(matched))
    for note in dict.fromkeys(notes):
        print(note, file=sys.stderr)
    rows, summary = decode_commands(decoder, playbacks, cues)
    _write(args, csv_text(COMMAND_COLUMNS, rows), [*(each.name for each in playbacks), *summary])


def _write(args: Namespace, table: str, summary: list[str]) -> None:
    from frdw.storage import write_text

    if args.out:
        write_text(args.out, table)
    else:
        print(table, end="", flush=True)
    # Beside the table, the summary must not get into a pipe.
    print(*summary, sep="\n", file=sys.stdout if args.out else sys.stderr)


if __name__ == "__main__":
    main()
