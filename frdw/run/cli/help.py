"""`frdw.train --help`. Hydra's own spends over a second on listing its plugins' groups."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

GROUPS = (
    *("dataset", "model", "aug", "filter", "recipe", "stop", "optimizer", "scheduler", "callbacks"),
    *("logger", "experiment", "launcher"),
)


def help_text(conf_dir: Path) -> str:
    choices = "\n".join(
        f"  {group}: {', '.join(sorted(path.stem for path in (conf_dir / group).glob('*.yaml')))}"
        for group in GROUPS
    )
    # What lies between the list of defaults and Hydra's own section, comments and all.
    _, *keys, _ = (conf_dir / "train.yaml").read_text(encoding="utf-8").split("\n\n")
    settings = "\n".join(f"  {line}" for block in keys for line in block.splitlines())
    return f"""Train a motor-imagery classifier, simulate it online, and score it.

  python -m frdw.train dataset=mi1 model=eegnet aug=fr
  python -m frdw.train -m dataset=mi3 model=eegnet,csp_svm split=within,loso

Choose with group=name:
{choices}

Override with key=value, such as online.tau=0.8:
{settings}

Each choice brings keys of its own, such as dataset.root and model.members: `--cfg job` prints
them all. `--hydra-help` lists Hydra's flags."""


@contextmanager
def unchecked_help() -> Iterator[None]:
    """Let Hydra 1.3 build its parser, one of whose help texts is not a string.

    From Python 3.14 on, argparse refuses that with "badly formed help string".
    """
    parser: Any = argparse.ArgumentParser
    parser._check_help = lambda self, action: None  # hides the method of its base class
    try:
        yield
    finally:
        del parser._check_help
