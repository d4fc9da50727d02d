"""Check and resolve the config of `recipe=self_paced`. This imports nothing slow."""

from collections.abc import Iterator
from dataclasses import fields, replace

from frdw.data.augment import Sliding
from frdw.dsp.timing import to_samples
from frdw.errors import FrdwError
from frdw.evaluation.settings import Stop
from frdw.method.fill import Fill
from frdw.method.self_paced import COMMAND_SHARE, REST
from frdw.method.settings import Settings
from frdw.run.config import OnlineConfig, RunConfig
from frdw.sources.base import Layout, Source

# Chosen on training runs: see docs/self-paced.md.
WINDOW_S, STEP_S = 2.6, 0.2
_OWN_KEYS = ("false_per_min", "refractory_s", "rest_class")
_CUED_KEYS = (
    *("min_samples", "min_s", "rest_s", "calibrate", "clock", "accuracy", "abstain"),
    *("fill", "replicate", "timed_trials"),
)


def check_config(config: RunConfig) -> None:
    """Refuse what a self-paced job cannot do, and its keys in any other job."""
    online = config.online
    if not config.is_self_paced:
        for key in _OWN_KEYS:
            if getattr(online, key) is not None:
                raise FrdwError(
                    f"online.{key} belongs to recipe=self_paced. Add that, or unset it."
                )
        return
    no_trials = "there are no trials to count or to learn from. Unset it"
    has_dwell = isinstance(online.stop, Stop) and online.stop.name != "margin"
    monitor = config.scheduler and config.scheduler.options.get("monitor")
    refused = {
        f"split={config.split}": (
            config.split not in ("within", "all"),
            "a decoder is trained for one person. Use split=within, or split=all for a final one",
        ),
        f"window={config.window}": (
            isinstance(config.window, str),
            f"the window slides. Give its samples, or unset it for {WINDOW_S:g} s",
        ),
        "decoder=": (
            config.decoder is not None,
            "it trains a decoder. `python -m frdw.predict` scores a saved one",
        ),
        "this stop": (not has_dwell, "use stop=streak with the dwell as stop.updates"),
        "calibration": (config.calibration, no_trials),
        "score_after": (config.score_after, no_trials),
        "online.adapt": (online.adapt is not None, no_trials),
        "batch_info": (config.batch_info, "a window at rest belongs to no trial. Unset it"),
        "this scheduler": (monitor, "no epoch is validated. Use scheduler=cosine or none"),
    }
    for setting, (is_given, advice) in refused.items():
        if is_given:
            raise FrdwError(f"recipe=self_paced does not take {setting}: {advice}.")
    if online.refractory_s is None:
        raise FrdwError("recipe=self_paced needs online.refractory_s. For none, set it to 0.")
    if online.false_per_min is None and not isinstance(online.tau, float):
        raise FrdwError(
            "recipe=self_paced needs online.false_per_min, or a threshold as online.tau."
        )


def with_rest_last(layout: Layout, config: RunConfig) -> Layout:
    """Put the class that is rest last, or add one."""
    named = [name for name in layout.classes if name.casefold() == REST]
    rest = named[0] if named else REST
    if config.online.rest_class is not None:
        rest = str(config.online.rest_class)
        if rest not in layout.classes:
            raise FrdwError(
                f"online.rest_class={rest} is not one of the classes: {', '.join(layout.classes)}."
            )
    commands = [name for name in layout.classes if name != rest]
    if not commands:
        raise FrdwError(f'The only class, "{rest}", is rest. Name a class for a command too.')
    cues = f', with the trials of "{rest}"' if rest in layout.classes else ""
    note = f"The commands: {', '.join(commands)}. All time outside their trials is rest{cues}."
    # A cued trial must be whole, so markers that jitter round 4 s give it 3.9 s. Here it need not.
    available_s = layout.available_s[0], round(4 * layout.available_s[1]) / 4
    notes = (*layout.notes, note)
    return replace(layout, classes=(*commands, rest), available_s=available_s, notes=notes)


def with_timing(config: RunConfig, settings: Settings, notes: list[str]) -> Settings:
    """Resolve the sliding window, the samples in an update and the refractory time."""
    sfreq, longest = settings.sfreq, int(settings.trial_samples / COMMAND_SHARE)
    window = config.window or to_samples(WINDOW_S, sfreq)
    assert isinstance(window, int) and config.online.refractory_s is not None
    if config.window is None and window > settings.trial_samples:
        window = settings.trial_samples
        notes.append(f"The window is as long as a trial, {window} samples.")
    step = config.online.step or min(to_samples(STEP_S, sfreq), window)
    shortest = max(step, *(spec.min_window(sfreq) for spec in config.model.components()))
    if not shortest <= window <= longest:
        raise FrdwError(
            f"A window of {window} samples is not possible. It needs at least {shortest}, for the "
            f"model and for online.step, and at most {longest}, to lie mostly within a trial."
        )
    return replace(
        settings,
        window_samples=window,
        min_samples=window,
        step_samples=step,
        fill=Fill(),
        refractory_samples=to_samples(config.online.refractory_s, sfreq),
    )


def without_effect(config: RunConfig) -> Iterator[str]:
    """The settings that were changed, and that do nothing without cues."""
    if not config.is_self_paced:
        return
    online, aug = config.online, config.aug
    defaults = {each.name: each.default for each in fields(OnlineConfig)} | {"min_s": None}
    keys = [f"online.{key}" for key in _CUED_KEYS if getattr(online, key) != defaults[key]]
    if replace(aug, name="none", transforms=()) != Sliding(name="none"):
        keys.append(f"aug={aug.name}")
    for key in keys:
        yield f"{key} has no effect: recipe=self_paced reads whole sliding windows, and has no ITR."
    if isinstance(online.tau, float) and online.false_per_min is not None:
        yield "online.false_per_min has no effect: online.tau gives the threshold."
    if online.alignment == "initial":
        yield "online.alignment=initial aligns nothing within a subject. Use riemann or running."
    usual = {each.name: each.default for each in fields(type(config.dataset))}
    if config.dataset.validation not in (Source.validation, usual["validation"]):
        yield "dataset.validation has no effect: recipe=self_paced validates in `folds` blocks."
    if config.dataset.window not in (Source.window, usual["window"]):
        yield "dataset.window has no effect: recipe=self_paced takes its window from `window`."
    if config.resume or config.jobs not in ("auto", 1):
        yield "resume and jobs have no effect: recipe=self_paced trains each subject anew, in turn."
