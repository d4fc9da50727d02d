"""frdw turns off what its libraries would report of their own accord."""

import os
import subprocess
import sys
from pathlib import Path

# Ends before the library is loaded if its switch is not set, so that no failure sends anything.
SCRIPT = """
import os, sys
import psutil
import frdw

assert os.environ["ORT_DISABLE_TELEMETRY"] == "1" and "onnxruntime" not in sys.modules
frdw.Decoder.load(sys.argv[1])
assert "onnxruntime" in sys.modules and not os.listdir(os.environ["HOME"])

from frdw.run.loggers.wandb_session import wandb

assert not wandb.env.error_reporting_enabled() and not psutil.Process().children()
wandb.setup()
(service,) = psutil.Process().children()
assert "--no-observability" in service.cmdline()
"""


def test_no_library_reports_or_leaves_a_device_id(tmp_path):
    decoder = Path(__file__).parent / "release_1/runs/eegnet_within/decoders/1"
    # With the last, W&B would join a service that an earlier test started.
    ours = ("ORT_", "WANDB_ERROR_REPORTING", "XDG_", "WANDB_SERVICE")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(ours)}
    environment |= {"HOME": str(tmp_path), "USERPROFILE": str(tmp_path)}
    subprocess.run([sys.executable, "-c", SCRIPT, decoder], env=environment, check=True)
    assert not list(tmp_path.rglob("*onnxruntime*"))
