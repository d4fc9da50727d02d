"""Keeps every test on this machine and out of the user's own folders."""

import functools
import importlib.metadata
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from frdw.run import imports

_SCRATCH = tempfile.TemporaryDirectory(prefix="frdw-tests-", ignore_cleanup_errors=True)
_HOME = Path(_SCRATCH.name)
(_HOME / "lsl.cfg").write_text(
    "[ports]\nIPv6 = disable\n"
    "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
    "MachineAddresses = {127.0.0.1}\n"
    "[lab]\nKnownPeers = {127.0.0.1}\n"
    # Parallel test workers do not see each other's streams.
    f"SessionID = frdw-tests-{os.getpid()}\n"
    "[log]\nlevel = -2\n"
)
(_HOME / "mne_data").mkdir()
os.environ.update(
    FRDW_CACHE=str(_HOME / "cache"),
    LOKY_MAX_CPU_COUNT="1",  # jobs=auto stays in the process that a test has patched
    LSLAPICFG=str(_HOME / "lsl.cfg"),
    MNE_DATA=str(_HOME / "mne_data"),
    _MNE_FAKE_HOME_DIR=str(_HOME),
    MOABB_DOWNLOAD_PROVIDER="upstream",  # or a mock that fails would send it on to NEMAR
    OMP_NUM_THREADS="1",
    WANDB_MODE="offline",
    WANDB_ERROR_REPORTING="false",
    WANDB_CACHE_DIR=str(_HOME / "wandb"),
    WANDB_CONFIG_DIR=str(_HOME / "wandb"),
    WANDB_DATA_DIR=str(_HOME / "wandb"),
)

pytest_plugins = ["tests.run.wandb_server"]

# Every Trainer reads all installed packages' metadata, to look for callbacks.
importlib.metadata.entry_points = functools.cache(importlib.metadata.entry_points)

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    return (yield) + 1  # the tests of streams mostly wait


def pytest_collection_finish():
    imports.freeze()  # or every full collection would go through all that the libraries imported


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("FRDW_TEST_DATA")
    if not folder:
        pytest.skip("FRDW_TEST_DATA does not name a folder of real recordings")
    return Path(folder).resolve()
