"""The figures of docs/self-paced.md: `python experiments/self_paced.py DATA OUT [--development]`.

DATA holds the folders ds003810 and physionet. With --development no test run is read: the first
training run trains, and the second is scored.
"""

from argparse import ArgumentParser
from pathlib import Path

import numpy as np

import frdw
from frdw.sources.base import Source

# For each dataset: its files, how a path names the subject, its classes, and its runs.
DATASETS = {
    "ds003810": (
        "*_run-{}_eeg.edf",
        r"sub-(\d+)",
        {"grasp": "OVTK_GDF_Right", "rest": "OVTK_GDF_Tongue"},
        (["1", "2"], ["3", "4"]),
    ),
    "physionet": ("*R{}.edf", r"(S\d+)R", {"left": "T1", "right": "T2"}, (["04", "08"], ["12"])),
}
# A run of PhysioNet has 15 trials, too few for 64 channels. These lie over the motor cortex.
CHANNELS = {"physionet": "FC3 FCz FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CPz CP4"}


def commands_without_imagery(data: Source, subject: str, decoder: frdw.Decoder) -> float:
    """The commands a minute on the test runs, with the 5 s after each command's cue cut out.

    In training the alignment follows a mix of imagery and rest. Here it hears rest alone.
    """
    classes, n_commands, n_samples = data.layout(()).classes, 0, 0
    for run in data.load(subject).test:
        is_kept = np.ones(run.signal.shape[1], dtype=bool)
        for cue, label in zip(run.cues, run.labels, strict=True):
            if classes[label] != decoder.classes[-1]:
                is_kept[cue : cue + round(5 * decoder.sfreq)] = False
        decoder.reset()
        n_commands += len(decoder.push_all(run.signal[:, is_kept]))
        n_samples += int(is_kept.sum())
    return n_commands / (n_samples / decoder.sfreq / 60)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--development", action="store_true")
    parser.add_argument("--only", choices=DATASETS)
    args = parser.parse_args()
    for name in [args.only] if args.only else DATASETS:
        files, subject_pattern, events, sides = DATASETS[name]
        if args.development:
            sides = sides[0][:1], sides[0][1:]
        train, test = ([str(args.data / name / files.format(run)) for run in s] for s in sides)
        keys = {"subject_pattern": subject_pattern, "events": events}
        data = frdw.dataset("files", name=name, train=train, test=test, **keys)
        preprocess = {"channels": CHANNELS[name].split() if name in CHANNELS else None}
        out = args.out / name
        result = frdw.evaluate(
            data, recipe="self_paced", preprocess=preprocess, out=out, verbose=True
        )
        print(result.summary("subject").round(2).to_string(), result.summary().round(3).T, sep="\n")
        if name == "ds003810":  # PhysioNet's pauses are too short to be joined
            rates = [commands_without_imagery(data, *each) for each in result.decoders.items()]
            print(f"Commands a minute without imagery: {np.round(rates, 1)}, {np.mean(rates):.1f}")


if __name__ == "__main__":
    main()
