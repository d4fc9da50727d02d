"""Models that scikit-learn fits in one go, under the same Trainer as the networks."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer

from frdw.data.windows import WindowLoader
from frdw.decoder.predictors import Predictor
from frdw.dsp.arrays import FloatArray
from frdw.models.module import ModelModule


class FitEstimator(Callback):
    """Fits a SklearnModule on the training windows as the Trainer starts."""

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, SklearnModule)
        windows = trainer.datamodule.train_dataloader()  # type: ignore[attr-defined]
        pl_module.fitted = pl_module.fit_estimator(replace(windows, device="cpu"))


class SklearnModule(ModelModule):
    """Holds the fitted estimator as plain arrays, so that saving it needs no pickle."""

    trains_by_epoch = False
    fitted: Predictor

    def __init__(
        self, fit_estimator: Callable[[WindowLoader], Predictor], kind: type[Predictor]
    ) -> None:
        super().__init__()
        self.fit_estimator, self._kind = fit_estimator, kind

    def configure_callbacks(self) -> Callback:
        return FitEstimator()

    def configure_optimizers(self) -> None:
        """There are no gradients."""

    def training_step(self, batch: Any, batch_idx: int) -> None:
        """Nothing to do: the callback has fitted it, but the Trainer asks for this method."""

    def probabilities(self, windows: FloatArray, n_seen: int) -> FloatArray:
        return self.fitted(windows, n_seen)

    def predictor(self, any_length: bool = False) -> Predictor:
        return self.fitted

    def learnt(self) -> dict[str, Any]:
        return self.fitted.arrays()

    def restore(self, learnt: dict[str, Any]) -> None:
        self.fitted = self._kind(**learnt)
