"""Models that scikit-learn fits in one go, under the same Trainer as the networks."""

from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from sklearn.base import clone
from torch import Tensor

from frdw.conventions.own_code import Target, name_of, own_code
from frdw.data.datamodules import FoldData
from frdw.data.windows import as_arrays, as_windows
from frdw.decoder.classifier import Part
from frdw.decoder.own_parts import CannotSave, EstimatorPredictor, pack, packages_in, unpack
from frdw.decoder.predictors import PREDICTORS, LearningPredictor, Predictor
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.errors import FrdwError
from frdw.method.calibration import CalibrationTrial
from frdw.models.module import ModelModule
from frdw.models.task import Task


class SklearnModule(ModelModule):
    """Fits an estimator once on all windows of any loader of `(X, y)`, and then ends training.

    A checkpoint holds the fitted estimator as tensors, and no pickle.

    Parameters
    ----------
    estimator
        Anything with `fit` and `predict_proba` on (trials, channels, samples). A clone of it is
        fitted, and is then `module.estimator_`.
    trust : list of str
        The top-level packages whose classes a checkpoint may name, besides those that `estimator`
        is made of.

    Examples
    --------
    >>> from pyriemann.classification import MDM
    >>> from pyriemann.estimation import Covariances
    >>> from sklearn.pipeline import make_pipeline
    >>> module = frdw.SklearnModule(make_pipeline(Covariances("oas"), MDM()))
    >>> data = frdw.WithinSubject(frdw.dataset("synthetic"), subject=1, aug="none")
    >>> Trainer(barebones=True).fit(module, data)
    >>> module(torch.randn(5, data.n_chans, data.n_times)).shape
    torch.Size([5, 2])
    """

    def __init__(self, estimator: Any = None, trust: Iterable[str] = ()) -> None:
        """frdw's own models come as a function from training windows to a frozen model."""
        super().__init__()
        is_ours = estimator is None or (callable(estimator) and not hasattr(estimator, "fit"))
        if not is_ours and not all(hasattr(estimator, name) for name in ("fit", "predict_proba")):
            raise FrdwError(
                f"{name_of(estimator)} needs `fit` and `predict_proba`: the dynamic window stops "
                "by probabilities. Wrap a classifier without them in CalibratedClassifierCV."
            )
        self.estimator, self._is_ours = estimator, is_ours
        self._trust = {trust} if isinstance(trust, str) else set(trust)
        self.fitted: Predictor | None = None
        self.automatic_optimization = False

    @property
    def estimator_(self) -> Any:
        return getattr(self.fitted, "estimator", self.fitted)

    def fit_arrays(self, windows: FloatArray, labels: IntArray) -> None:
        with own_code(f"Fitting {name_of(self.estimator)}"):
            estimator = clone(self.estimator, safe=False)
            estimator.fit(windows.astype(np.float64), labels)
        self.fitted = EstimatorPredictor(estimator)
        found = self.predict_proba(windows[:2], windows.shape[-1])
        if found.shape[1] != labels.max() + 1:
            raise FrdwError(
                f"predict_proba of {name_of(estimator)} must give a column for each of the "
                f"{labels.max() + 1} classes, but gave {found.shape}."
            )

    def configure_optimizers(self) -> torch.optim.Optimizer:
        # There are no gradients, but Lightning saves a checkpoint only after an optimizer's step.
        return torch.optim.SGD([torch.zeros((), requires_grad=True)], lr=0.0)

    def fit_on(
        self, data: FoldData, callbacks: Sequence[Callback], make_trainer: Callable[..., Trainer]
    ) -> None:
        """It needs no Trainer."""
        self._fit(data.train_dataloader())

    def on_train_start(self) -> None:
        self._fit(self.trainer.train_dataloader or ())

    def adapted(
        self, calibration_trials: Sequence[CalibrationTrial], data: FoldData
    ) -> "SklearnModule":
        """The filter bank learns as its decoder does. Others are fitted again, with more trials."""
        module = SklearnModule(self.estimator, self._trust)
        if isinstance(self.fitted, LearningPredictor):
            module.fitted = self.fitted.adapted(calibration_trials, data.bands)
        else:
            loader = data.train_dataloader()
            module._fit(
                replace(
                    loader,
                    trials=loader.trials.with_calibration_trials(calibration_trials, data.bands),
                )
            )
        return module

    def training_step(self, batch: Any, batch_idx: int) -> None:
        optimizer: Any = self.optimizers()
        optimizer.step()
        self.trainer.should_stop = True

    def validation_step(self, batch: Sequence[Tensor], batch_idx: int) -> None:
        if not self.trainer.sanity_checking:  # which comes before the fit
            super().validation_step(batch, batch_idx)

    def predict_proba(self, windows: FloatArray, n_seen: int) -> FloatArray:
        return self._predictor()(windows, n_seen)

    def frozen_parts(
        self, task: Task, any_length: bool = False, adapter: Target | None = None
    ) -> tuple[Part, ...]:
        predictor = self._predictor()
        if adapter is not None and isinstance(predictor, EstimatorPredictor):
            predictor = EstimatorPredictor(
                deepcopy(predictor.estimator), adapter.copy_of_function()
            )
        return (Part(predictor, tuple(range(task.n_bands))),)

    def get_extra_state(self) -> dict[str, Any]:
        if self.fitted is None:
            return {}
        if isinstance(self.fitted, EstimatorPredictor):
            try:
                arrays = {"content": np.frombuffer(pack(self.fitted.estimator), dtype=np.uint8)}
            except CannotSave as error:
                return {"unsaved": str(error)}
        else:
            arrays = self.fitted.arrays()
        tensors = {name: torch.from_numpy(np.array(array)) for name, array in arrays.items()}
        return {"kind": self.fitted.kind, "arrays": tensors}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        if "unsaved" in state:
            raise CannotSave(f"The checkpoint holds no model: {state['unsaved']}")
        arrays = {name: tensor.cpu().numpy() for name, tensor in state.get("arrays", {}).items()}
        if state.get("kind") == EstimatorPredictor.kind:
            trust = self._trust
            if not self._is_ours:  # fitting may add types of the libraries beneath it
                trust = trust | packages_in(self.estimator) | {"sklearn", "numpy", "scipy"}
            self.fitted = EstimatorPredictor(*unpack([arrays["content"].tobytes()], trust))
        else:
            self.fitted = PREDICTORS[state["kind"]](**arrays) if state else None

    def _fit(self, loader: Iterable[Any]) -> None:
        if self.estimator is None:
            raise FrdwError("This SklearnModule has no estimator to fit. Give it one.")
        if self._is_ours:
            self.fitted = self.estimator(as_windows(loader))
        else:
            self.fit_arrays(*as_arrays(loader))

    def _predictor(self) -> Predictor:
        if self.fitted is None:
            raise FrdwError("This SklearnModule is not fitted yet. Call trainer.fit first.")
        return self.fitted
