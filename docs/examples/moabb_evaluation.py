"""FRDW as a pipeline in a MOABB evaluation. Put a real dataset in place of the fake one.

MOABB filters whole runs with zero phase, which mixes later samples into earlier ones. The wide band
keeps that small, and leaves the filtering to frdw. For an ITR, use `frdw.dataset("moabb", ...)`.
"""

from moabb.datasets.fake import FakeDataset
from moabb.evaluations import CrossSessionEvaluation
from moabb.paradigms import LeftRightImagery

import frdw

dataset = FakeDataset(["left_hand", "right_hand"], n_subjects=1, n_sessions=2, n_runs=1)
paradigm = LeftRightImagery(fmin=1, fmax=60)
evaluation = CrossSessionEvaluation(paradigm, [dataset], return_epochs=True, hdf5_path="moabb")
results = evaluation.process({"FRDW": frdw.FRDWClassifier(recipe="fast")})
print(results[["subject", "session", "pipeline", "score"]])
