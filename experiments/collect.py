"""Copy the small files of run.sh's sweeps into experiments/results, without the data's location.

Each job keeps results.csv, run.json and, in place of its tables/, the curves' points.

python experiments/collect.py multirun/experiments /folder/of/recordings
"""

import argparse
import shutil
from pathlib import Path

from frdw.reporting.loading.curves import keep_curves
from frdw.reporting.loading.runs import read_run

RESULTS = Path(__file__).parent / "results"


def collect(sweeps: Path, data: str) -> None:
    for record in sweeps.glob("*/*/*/run.json"):
        target = RESULTS / record.parent.relative_to(sweeps)
        target.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(record.with_name("results.csv"), target / "results.csv")
        text = record.read_text(encoding="utf-8").replace(data.rstrip("/"), "DATA")
        (target / "run.json").write_text(text, encoding="utf-8")
        for problem in keep_curves(read_run(record.parent, str(record.parent)), target):
            print(problem)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sweeps", type=Path)
    parser.add_argument("data")
    collect(**vars(parser.parse_args()))
