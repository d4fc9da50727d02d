"""By no route does the same signal both train and test."""

from dataclasses import dataclass

import mne
import numpy as np
import pytest

import frdw
from frdw.data.prepared import PreparedData
from frdw.errors import FrdwError
from frdw.sources.base import Recordings
from frdw.sources.files.source import Files
from frdw.sources.moabb import source as moabb
from frdw.sources.synthetic import Synthetic
from tests.data.spans import span
from tests.sources.files.writers import raw_of, recording, write_fif

SIGNAL, CUES, LABELS = recording(n_trials=30)
X = np.stack([SIGNAL[:, cue : cue + 300] for cue in CUES])
RAW = raw_of(SIGNAL, CUES, LABELS)
TWICE = np.r_[0:30, 0:30]


def epochs(tmin=0.0, tmax=2.99):
    events = np.c_[CUES, 0 * CUES, LABELS]
    return mne.Epochs(RAW, events, tmin=tmin, tmax=tmax, baseline=None, verbose="error")


def prepared(source, folds=0, where=(100, 200), whole=False):
    layout = source.layout(())
    cut = span(*where, len(layout.ch_names), None, layout.sfreq, layout.classes)
    return PreparedData(source, layout.subjects, cut, None, whole, folds).load("1")


@dataclass(frozen=True, kw_only=True)
class TestsOnItsTraining(Synthetic):
    __test__ = False

    def load(self, subject):
        train = super().load(subject).train
        return Recordings(train, train)


LEAKS = {
    "a crop": lambda: frdw.from_mne(RAW, test=RAW.copy().crop(tmin=60)),
    "a Raw twice": lambda: frdw.from_mne([RAW, RAW]),
    "Epochs of the Raw": lambda: frdw.from_mne(RAW, test=epochs()[20:], events=[1, 2]),
    "Epochs twice": lambda: frdw.from_mne([epochs(), epochs()]),
    "a mask": lambda: frdw.from_arrays(X[TWICE], LABELS[TWICE], sfreq=100, test=np.r_[:60] > 49),
    "a pair": lambda: frdw.from_arrays(X, LABELS, sfreq=100, test=(2 * X[:4], LABELS[:4])),
    "a custom source": lambda: TestsOnItsTraining(n_train=20, n_test=2, sfreq=100),
}


@pytest.mark.parametrize("folds", [0, 5])
@pytest.mark.parametrize("route", LEAKS)
def test_a_test_trial_that_also_trains_is_refused(route, folds):
    with pytest.raises(FrdwError, match=r"holds the same signal as .* both train and test"):
        prepared(LEAKS[route](), folds)


def test_the_refusal_names_the_files_and_the_trials(tmp_path):
    write_fif(tmp_path / "a.fif", SIGNAL, CUES, LABELS)
    write_fif(tmp_path / "b.fif", SIGNAL[:, 3000:].round(1), CUES[10:] - 3000, LABELS[10:])
    source = Files(name="files", train=str(tmp_path), test=str(tmp_path / "b.fif"))
    told = r"test trial 1 \(.*b\.fif\) holds the same signal as training trial 11 \(.*a\.fif\)"
    with pytest.raises(FrdwError, match=told):
        frdw.WithinSubject(source).setup()


def test_a_session_that_moabb_gives_twice_is_refused(monkeypatch, tmp_path):
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    read_runs = moabb.read_runs
    monkeypatch.setattr(
        moabb, "read_runs", lambda *args: [(s, "0", read_runs(*args)[0][2]) for s in "01"]
    )
    with pytest.raises(FrdwError, match="both train and test"):
        prepared(moabb.Moabb(name="FakeDataset", options={"n_subjects": 1, "n_runs": 1}))


def test_epochs_may_overlap_outside_the_span_that_is_decoded():
    source = frdw.from_mne(epochs(-1, 3.99))
    assert not any("same signal" in note for note in prepared(source).notes)
    with pytest.raises(FrdwError, match="If epochs overlap"):
        prepared(source, where=(-100, 500))


@pytest.mark.parametrize("whole", [False, True])
def test_trials_that_repeat_within_training_get_a_note(whole):
    order = np.r_[0, 1, 0:30]
    notes = prepared(frdw.from_arrays(X[order], LABELS[order], sfreq=100), whole=whole).notes
    assert "training trial 3 holds the same signal as training trial 1" in notes[-1]


@pytest.mark.parametrize("cached", [False, True])
def test_a_subject_under_another_name_is_refused_across_subjects(tmp_path, cached):
    source = frdw.from_mne({"anna": RAW, "ben": raw_of(*recording(30, 1)), "cleo": RAW})
    for _ in range(2):
        data = frdw.LeaveOneSubjectOut(source, "anna", cache_dir=tmp_path if cached else None)
        with pytest.raises(FrdwError, match="cleo holds the same signal as subject anna"):
            data.setup()


def test_a_run_refuses_twins_across_subjects_and_names_them_within():
    source = frdw.from_mne({"anna": RAW, "cleo": RAW})
    with pytest.raises(FrdwError, match="one person would both train and test"):
        frdw.evaluate(source, model="csp_svm", aug="none", split="loso")
    notes = frdw.evaluate(source, model="csp_svm", aug="none").notes
    assert "Subject cleo holds the same signal as subject anna, in whole or in part." in notes
