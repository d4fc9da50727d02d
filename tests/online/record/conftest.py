import pytest

import frdw
from tests.online.record.bench import Bench


@pytest.fixture(scope="session")
def calibrated(tmp_path_factory):
    """A folder with 12 trials of each class."""
    folder = tmp_path_factory.mktemp("calibrated")
    with pytest.MonkeyPatch.context() as patch, Bench(folder, patch, seed=1) as bench:
        bench.start("calibrate", 12)
        bench.to_the_end()
    return folder


@pytest.fixture(scope="session")
def decoder(calibrated, tmp_path_factory):
    """Trained on that folder with no other key, and with state that a fault could spoil."""
    path = tmp_path_factory.mktemp("decoder")
    frdw.fit(frdw.dataset("files", train=str(calibrated)), recipe="fast").save(path)
    return path
