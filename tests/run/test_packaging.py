import os
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

from tests.run.launch import TINY, read_rows

ROOT = Path(__file__).parents[2]


def test_the_wheel_trains_and_reports_from_any_folder(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        command = [sys.executable, *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, "")  # not even a library's words at exit
        return done.stdout

    assert python("-c", "import frdw.train as t; print(t.CONF_DIR)").startswith(str(tmp_path))
    python("-m", "frdw.train", *TINY, "model=csp_svm", "logger=csv", "hydra.run.dir=run")
    python("-m", "frdw.report", "run")
    python("-c", "import frdw; frdw.Decoder.load('pretrained:hands')")
    assert len(read_rows(tmp_path / "run/results.csv")) == 6
    assert (tmp_path / "run/report.html").exists()


def test_help_and_a_config_error_import_nothing_slow(tmp_path):
    for argument in ("--help", "online.tau=2"):
        command = [sys.executable, "-X", "importtime", "-m", "frdw.train", argument]
        imports = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
        loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
        assert "hydra" in loaded
        assert not loaded & {"torch", "scipy", "mne", "sklearn", "wandb", "pandas"}
