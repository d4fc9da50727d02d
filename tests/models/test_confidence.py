"""A dynamic window needs a confidence that varies, and that is higher when the model is right."""

from itertools import product

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from frdw.method.table import ProbabilityTable
from tests.run.launch import read_rows, train

# The SVM has code of its own for more than two classes. The slower models share the cases out.
CASES = [
    *product(["csp_svm"], (2, 3, 4), ("within", "loso")),
    ("filterbank", 2, "loso"),
    ("filterbank", 4, "within"),
    ("eegnet", 4, "within"),
    ("eegnet", 2, "loso"),
    ("csp_transformer", 3, "within"),
    ("braindecode", 4, "within"),
    ("ensemble", 3, "loso"),
]
QUICK = (
    *("dataset.n_subjects=2", "dataset.n_channels=4", "dataset.n_train=120", "dataset.n_test=200"),
    *("dataset.sfreq=125", "subjects=[1]", "aug=none", "online.timed_trials=0"),
)
NETWORK = ("model.lr=0.01", "trainer.max_epochs=8")
OPTIONS = {
    "eegnet": NETWORK,
    "csp_transformer": (*NETWORK, "model.blocks=1"),
    "braindecode": (*NETWORK, "model.lr=0.003"),
    "ensemble": ("model.kinds=[filterbank,csp_svm]",),
}


@pytest.mark.parametrize(("model", "n_classes", "split"), CASES)
def test_confidence_varies_and_predicts_being_right(tmp_path, model, n_classes, split):
    case = f"model={model}", f"dataset.n_classes={n_classes}", f"split={split}"
    # The paper's 0.4 across subjects is so near chance that most trials would stop at once.
    tau = {2: 0.8, 3: 0.7, 4: 0.6}[n_classes]
    train(tmp_path, *QUICK, *case, *OPTIONS.get(model, ()), f"online.tau={tau}")
    row = read_rows(tmp_path / "results.csv")[-1]
    table = ProbabilityTable.load(tmp_path / "tables" / "1" / f"{row['strategy']}.npz")
    free = ~table.full_length
    at_n = table.probabilities[free, -1]
    confidence, right = at_n.max(axis=1), at_n.argmax(axis=1) == table.labels[free]
    decisions = read_rows(tmp_path / "decisions.csv", strategy=row["strategy"])
    stops = np.array([int(decision["n_samples"]) for decision in decisions])[free]
    assert confidence.std() > 0.06
    assert roc_auc_score(right, confidence) > 0.57
    assert np.mean(stops < table.lengths[-1]) > 0.1
    assert np.mean(stops == int(row["min_samples"])) < 0.9


def test_the_dynamic_window_works_on_four_real_classes(real_data, tmp_path):
    data = ("dataset=custom", "dataset._target_=experiments.physionet.four_classes")
    data += (f"+dataset.root='{real_data / 'physionet'}'", "subjects=[S015]")
    train(tmp_path, *data, "model=csp_svm", "aug=none")
    rows = read_rows(tmp_path / "decisions.csv", strategy="frdw")
    assert {row["label"] for row in rows} == {"left", "right", "fists", "feet"}
    assert len({row["n_samples"] for row in rows}) > 2
    assert np.std([float(row["confidence"]) for row in rows]) > 0.05
