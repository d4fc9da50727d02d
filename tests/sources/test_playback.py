from argparse import ArgumentParser

import numpy as np
import pytest
from scipy.io import savemat

from frdw import arguments
from frdw.errors import FrdwError
from frdw.sources.files.contents import ReadOptions
from frdw.sources.playback import load_playback
from tests.sources.files import writers
from tests.sources.graz_files import STEP_UV, make_session, write_gdf, write_labels, write_mat

CLASSES = ("left_hand", "right_hand", "feet", "tongue")


@pytest.mark.parametrize("name", ["A01E.mat", "renamed.mat", "A01E.gdf"])
def test_graz_runs_are_parted_and_keep_their_cues(tmp_path, name):
    runs, path = make_session(0), tmp_path / name
    if path.suffix == ".gdf":
        write_gdf(path, runs)
        write_labels(tmp_path / "true_labels" / "A01E.mat", runs)
    else:
        write_mat(path, runs)
    playback = load_playback([str(path)], ReadOptions())

    assert len(playback.ch_names) == 22 and np.isnan(playback.signal[0]).sum() == 1
    cued = [
        (CLASSES[label - 1], run.samples[start + 500, :22])
        for run in runs
        for start, label in zip(run.starts, run.labels, strict=True)
    ]
    for marker, (label, sample) in zip(playback.markers, cued, strict=True):
        assert marker.text == label
        np.testing.assert_allclose(playback.signal[:, marker.sample], sample, atol=STEP_UV)


def test_advice_names_the_flags_of_these_commands(real_data):
    file = real_data / "formats" / "graz_left_right.gdf"
    with pytest.raises(FrdwError, match="Leave --sfreq unset"):
        load_playback([str(file)], ReadOptions(sfreq=100))


def test_ones_own_mat_file_is_played_too(tmp_path):
    events = np.c_[writers.CUES / 100, writers.LABELS]
    savemat(tmp_path / "a.mat", {"data": writers.SIGNAL, "events": events, "fs": 100})
    playback = load_playback([str(tmp_path / "a.mat")], ReadOptions())
    assert writers.events_of(playback) == writers.EVENTS
    np.testing.assert_allclose(playback.signal, writers.SIGNAL)


def test_flags_say_which_array_is_the_signal(tmp_path):
    events = np.c_[writers.CUES / 100, writers.LABELS]
    both = {"before": 2 * writers.SIGNAL, "after": writers.SIGNAL.T}
    savemat(tmp_path / "a.mat", both | {"events": events, "fs": 100})
    with pytest.raises(FrdwError, match="--signal-from"):
        load_playback([str(tmp_path / "a.mat")], ReadOptions())
    arguments.add_file_options(parser := ArgumentParser())
    flags = parser.parse_args(["--signal-from", "after", "--axes", "samples,channels"])
    playback = load_playback([str(tmp_path / "a.mat")], arguments.read_options(flags, None))
    np.testing.assert_allclose(playback.signal, writers.SIGNAL)
