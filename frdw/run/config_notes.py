"""What a user should be told of a config, before any data is read."""

from collections.abc import Iterator

from frdw.data.splits import SPLITS
from frdw.evaluation.settings import Stop
from frdw.method.calibration import CONTINUAL, n_first
from frdw.models.specs import CSPTransformerSpec, EEGNetSpec, NetworkSpec
from frdw.run.config import RunConfig

_LISTED_TRAINER_KEYS = {"max_epochs", "max_steps", "limit_train_batches", "accelerator", "devices"}


def cautions(config: RunConfig, n_classes: int) -> Iterator[str]:
    """How the settings bear on the figures."""
    if config.split == "cv":
        yield (
            "split=cv tests every trial once, by a model that trained on later trials too, so it "
            "flatters a signal that drifts. The decoder is trained on all the trials."
        )
    if config.calibration == CONTINUAL:
        yield (
            "Continual: each test trial is scored, and then learnt from with its label. "
            "These figures cannot stand beside the paper's."
        )
    elif config.calibration:
        yield (
            f"Calibrated: the first {config.calibration} test trials are learnt from, with their "
            "labels, and are not scored. These figures cannot stand beside the paper's."
        )
    if config.score_after > n_first(config.calibration):
        yield f"Only the test trials after the first {config.score_after} are scored."
    online = config.online
    papers_tau = online.tau is None and online.accuracy is None and isinstance(online.stop, Stop)
    papers_tau = papers_tau and config.decoder is None
    if n_classes == 3 and SPLITS[config.split].cross_subject and papers_tau:
        yield (
            "The paper's tau of 0.4 is for four classes. With three it is barely above chance, and "
            "most trials stop at once. online.tau=auto chooses one."
        )


def without_effect(config: RunConfig) -> Iterator[str]:
    """The settings that were changed, and that do nothing in this job."""
    online, specs = config.online, config.model.components()
    yield from online.notes
    if config.trust:
        yield "trust has no effect: it belongs to decoder=."
    if online.chosen_fill != "replicate" and not any(spec.reads_replicas for spec in specs):
        yield f"online.fill has no effect: {specs[0].name} reads only the samples that have come."
    aligns_first = online.alignment == "initial" and SPLITS[config.split].cross_subject
    if online.n_ea != type(online).n_ea and not aligns_first:
        yield "online.n_ea has no effect: it belongs to online.alignment=initial, across subjects."
    if online.ea_memory != type(online).ea_memory and online.alignment not in (
        "running",
        "riemann",
    ):
        yield "online.ea_memory has no effect: it belongs to online.alignment=running and riemann."
    networks = [spec for spec in specs if isinstance(spec, NetworkSpec)]
    precision = config.trainer["precision"]
    is_mixed = "mixed" in str(precision)
    for spec in networks:
        if is_mixed and isinstance(spec, EEGNetSpec | CSPTransformerSpec):
            yield (
                f"trainer.precision={precision} has no effect on {spec.name}, whose layers always "
                "run in 32 bits. It has one on model=braindecode and model=torch."
            )
    if not networks:
        added = (
            config.trainer.keys() - _LISTED_TRAINER_KEYS - (set() if is_mixed else {"precision"})
        )
        keys = [f"trainer.{key}" for key in sorted(added)]
        keys += ["callbacks"] if any(config.callbacks.values()) else []
        keys += ["scheduler"] if config.scheduler else []
        for key in keys:
            yield f"{key} has no effect: {config.model.name} is fitted at once, without a Trainer."
