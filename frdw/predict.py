"""`python -m frdw.predict`: a decoder and a recording in, decisions out."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

from frdw import arguments
from frdw.errors import FrdwError, plain_errors


def main(argv: Sequence[str] | None = None) -> None:
    parser = ArgumentParser(
        prog="python -m frdw.predict",
        description="Decode a recording as it would be decoded live. Writes a CSV row for each "
        "cue, and scores the cues that carry a label.",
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
    from frdw.storage import csv_text, write_text

    decoder = Decoder.load(args.decoder, args.trust)
    decoder.continual = args.calibrate == "continual"
    if args.calibrate:
        decoder.check_can_learn()
    if args.fresh_alignment:
        decoder.reset_alignment()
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

    text = csv_text((*COLUMNS, REASON), map(vars, trials))
    if args.out:
        write_text(args.out, text)
    else:
        print(text, end="", flush=True)
    tally = Tally(decoder.description, args.calibrate)
    for trial in trials:
        tally.add(trial, at_end=trial is trials[-1])
    # Beside the table, the summary must not get into a pipe.
    print(playback.name, *tally.summary(), sep="\n", file=sys.stdout if args.out else sys.stderr)


if __name__ == "__main__":
    main()
