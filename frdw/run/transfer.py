"""A job with `decoder=`: open the decoder, match it to the dataset, and say what was done."""

from dataclasses import replace
from typing import Any

from frdw.decoder.matching import describe_match, describe_pair, for_input, match_classes
from frdw.decoder.streaming import Decoder
from frdw.errors import FrdwError
from frdw.method.calibration import CONTINUAL
from frdw.method.settings import Settings
from frdw.notes import Note, as_notes
from frdw.run.config import RunConfig
from frdw.run.overrides import overrides_of
from frdw.sources.base import Layout

# A decoder brings its own settings under these keys, or has no use for them.
_UNUSED = (
    *("recipe", "model", "aug", "filter", "preprocess", "window", "stop", "online", "trainer"),
    *("optimizer", "scheduler", "callbacks", "batch_info", "folds", "seed", "resume"),
    *("dataset.tmin", "dataset.tmax", "dataset.window", "dataset.validation"),
)
_USED = ("online.clock", "online.rest_s", "online.timed_trials")


def open_decoder(config: RunConfig) -> Decoder:
    """Open the config's decoder, and refuse a calibration that it cannot do."""
    given = config.decoder
    if isinstance(given, Decoder):
        decoder = given.with_rule()
    elif isinstance(given, str) and given:
        decoder = Decoder.load(given, config.trust or ())
    else:
        raise FrdwError(
            f"decoder={given!r} is not allowed. It should be pretrained:hands, or a saved "
            "decoder's folder, in quotes if its name is a number."
        )
    if decoder.is_self_paced:
        raise FrdwError(
            "decoder= scores cued trials, and this decoder is self-paced. "
            "`python -m frdw.predict DECODER FILE` scores it on a recording with markers."
        )
    decoder.continual = config.calibration == CONTINUAL
    if config.calibration:
        decoder.check_can_learn()
    return decoder


def matched(decoder: Decoder, config: RunConfig, layout: Layout) -> tuple[Decoder, list[Note]]:
    """Return the decoder for a dataset's channels and rate, and the notes on that."""
    pipeline, classifier, unaligned = decoder.copy_parts()
    name = config.dataset.name
    settings = for_input(pipeline.settings, layout.ch_names, layout.sfreq, name)
    found = match_classes(settings, layout.classes, name)
    settings = replace(_within(settings, layout, name), rest_s=config.online.rest_s)
    if _takes_tau(config, decoder):
        assert isinstance(config.online.tau, float)
        classifier = replace(classifier, rule=replace(classifier.rule, tau=config.online.tau))
    classes = [
        describe_pair(theirs, settings.classes[i])
        for theirs, i in zip(layout.classes, found, strict=True)
    ]
    scored = "all of each subject's trials" if config.split == "all" else "the test trials"
    texts = [
        f"{describe_match(settings)} Its window: {_span(settings)}. Classes: {', '.join(classes)}.",
        f"A saved decoder is scored on {scored}, and nothing is trained. These figures cannot "
        "stand beside the paper's, and hold only if the decoder never saw these trials.",
    ]
    decoder = Decoder(replace(pipeline, settings=settings), classifier, unaligned)
    return decoder, as_notes(texts, "settings")


def is_unused(key: str) -> bool:
    """Whether a saved decoder ignores this dotted key. It takes `online.tau` only as a number."""
    return key not in _USED and (key in _UNUSED or key.split(".")[0] in _UNUSED)


def unused_keys(config: RunConfig, plain: dict[str, Any], decoder: Decoder) -> list[Note]:
    """Name the keys that were changed in the config `plain`, and that a saved decoder ignores."""
    overrides = overrides_of(plain)
    changed = [key.lstrip("+") for key in overrides]
    if overrides["dataset"] == "custom":  # it has no defaults to differ from
        changed = [key for key in changed if not key.startswith("dataset.")]
    keys = [key for key in changed if is_unused(key)]
    if _takes_tau(config, decoder):
        keys.remove("online.tau")
    texts = []
    if keys:
        texts.append(f"No effect with decoder=, which brings its own settings: {', '.join(keys)}.")
    if config.split == "loso":
        texts.append("split=loso has no effect with decoder=: no other subject is trained on.")
    return as_notes(texts, "no_effect")


def _within(settings: Settings, layout: Layout, name: str) -> Settings:
    """Cut the trial down to what the dataset has. The window must fit."""
    earliest, latest = layout.available_s
    start, sfreq = settings.start_samples, settings.sfreq
    n_available = int(latest * sfreq + 1e-6) - start
    if start < earliest * sfreq - 0.5 or n_available < settings.window_samples:
        raise FrdwError(
            f"The decoder reads {_span(settings)}, but the trials of {name} cover {earliest:g} to "
            f"{latest:g} s. Use longer trials, or a decoder that was trained on that span."
        )
    n_trial = max(settings.trial_samples, settings.window_samples)
    return replace(settings, trial_samples=min(n_trial, n_available))


def _span(settings: Settings) -> str:
    start, stop = settings.start_samples, settings.start_samples + settings.window_samples
    return f"{start / settings.sfreq:g} to {stop / settings.sfreq:g} s after the cue"


def _takes_tau(config: RunConfig, decoder: Decoder) -> bool:
    return isinstance(config.online.tau, float) and decoder.copy_parts()[1].rule.custom is None
