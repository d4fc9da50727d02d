"""Prints pip constraints that hold each dependency at its lower bound, for `make test-oldest`."""

import re
import tomllib
from pathlib import Path


def oldest_versions():
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    optional = project["optional-dependencies"]
    extras = [needs for name, needs in optional.items() if name not in ("test", "dev")]
    versions = {}
    for requirement in (each for needs in (project["dependencies"], *extras) for each in needs):
        bound = re.match(r"([\w-]+)>=([\d.]+)", requirement)
        if not bound:
            raise SystemExit(f"Give {requirement} a lower bound in pyproject.toml.")
        versions[bound[1]] = bound[2]
    # braindecode imports torchaudio, whose newer releases install beside any torch but do not load.
    return versions | {"torchaudio": versions["torch"]}


if __name__ == "__main__":
    for name, version in oldest_versions().items():
        print(f"{name}=={version}")
