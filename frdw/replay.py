"""`python -m frdw.replay`: play a recording as LSL streams."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

from frdw import arguments
from frdw.errors import plain_errors
from frdw.online.lsl.process import quiet_liblsl, stop_on_signals

_SPEEDS = (0.01, 10_000)


def main(argv: Sequence[str] | None = None) -> None:
    parser = ArgumentParser(
        prog="python -m frdw.replay",
        description="Play a recording as an LSL stream of EEG and one of markers, to try "
        "frdw.live without a headset.",
    )
    parser.add_argument(
        "recording",
        nargs="*",
        default=["synthetic"],
        help="EEG files in recorded order; synthetic[:SUBJECT] (the default); or a decoder of a "
        "synthetic run, for its own test recording",
    )
    parser.add_argument(
        "--speed", type=arguments.positive, default=1.0, help="times real time (default: 1)"
    )
    parser.add_argument(
        "--name",
        type=arguments.stream_name,
        default="frdw-replay",
        help="of the EEG stream; the markers are NAME-markers (default: frdw-replay)",
    )
    parser.add_argument(
        "--no-wait", action="store_true", help="start before both streams have a listener"
    )
    arguments.add_file_options(parser)
    args = parser.parse_args(argv)
    if not _SPEEDS[0] <= args.speed <= _SPEEDS[1]:
        parser.error(f"--speed must be from {_SPEEDS[0]} to {_SPEEDS[1]}")
    with plain_errors():
        _replay(args)


def _replay(args: Namespace) -> None:
    quiet_liblsl()
    from frdw.online.lsl.player import Player
    from frdw.sources.playback import load_playback

    options = arguments.read_options(args, None)
    playback = load_playback(args.recording, options)
    n_channels, n_times = playback.signal.shape
    print(
        *playback.notes,
        f"{playback.name}: {n_channels} channels at {playback.sfreq:g} Hz, "
        f"{n_times / playback.sfreq:.0f} s, {len(playback.markers)} markers.",
        sep="\n",
    )
    with stop_on_signals() as stop:
        player = Player(args.name, playback.sfreq, playback.ch_names, args.speed)
        streams = f'"{args.name}" and "{args.name}-markers"'
        if not args.no_wait:
            print(f"Waiting for a listener to {streams}, such as frdw.live...", flush=True)
            player.wait_for_listeners(stop)
        if not stop.requested:
            print(f"Playing {streams} at speed {args.speed:g}. Ctrl-C stops.", flush=True)
        markers = [(marker.sample, marker.text) for marker in playback.markers]
        n_sent = player.play(playback.signal, markers, stop)
        player.linger(stop)
        print(f"Played {n_sent / playback.sfreq:.0f} s of {n_times / playback.sfreq:.0f} s.")


if __name__ == "__main__":
    main()
