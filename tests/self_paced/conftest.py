import pytest

import frdw
from tests.self_paced.people import QUICK, People


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("self_paced")


@pytest.fixture(scope="session")
def result(folder):
    """Two subjects with two commands. The run is in `folder`."""
    return frdw.evaluate(People(n_subjects=2), recipe="self_paced", out=folder, **QUICK)


@pytest.fixture
def decoder(result, folder):
    return frdw.Decoder.load(folder / "decoders" / "1")


@pytest.fixture(scope="session")
def played():
    """The first subject's test recordings."""
    return People().load("1").test
