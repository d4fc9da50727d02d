"""Is it the brain? Telling the classes apart by what should carry no imagery."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from frdw.conventions.channels import channel_key
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.csp import principal_whitener
from frdw.dsp.features import shrink, tangent_vectors
from frdw.dsp.timing import to_samples
from frdw.evaluation.diagnostics.epochs import RHYTHMS_HZ, Band, Epochs, spectra
from frdw.notes import Note

WARNING = "Artifact check"  # how each of its notes starts
MUSCLE_HZ = (40.0, 100.0)
FOLDS = 5
# Strict, as there are three tries for each subject and cross-validation varies more than coins do.
_GUESSING_P = 0.001
# "About as well": this share of the model's lead over guessing.
_ABOUT = 0.75
# A band with less than this share of the rhythms' density was filtered away, and holds their leak.
_FILTERED_AWAY = 1e-4
_N_COMPONENTS = 8
_N_LEVELS = 4
_FRONTAL = re.compile(r"(fp|af|f|ft)(\d+|z)h?($|-)")
_CAUSES = {
    "muscle": "That points to muscle, not the brain. Keep the jaw, neck and hands relaxed.",
    "eyes": "That points to the eyes, not the brain. Keep the gaze on one spot for every class.",
    "slow": (
        "That may be the eyes, or the brain's answer to the cue, but it is no rhythm of imagery. "
        "A frontal channel would tell which."
    ),
    "before": (
        "That points to drift, or a wrong marker. Mix the classes' order, and check that the "
        "markers are at the cues."
    ),
}


@dataclass(frozen=True)
class Probe:
    """How well one kind of feature tells the training trials' classes apart, cross-validated."""

    name: str  # muscle, eyes (slow, with no frontal channel) or before; rhythms is the control
    what: str  # the features in words; or why they could not be tried
    accuracy: float = math.nan
    n_trials: int = 0
    guessing: float = math.nan  # the largest class's share

    @property
    def beats_guessing(self) -> bool:
        if not self.n_trials:
            return False
        n_right = round(self.accuracy * self.n_trials)
        return bool(stats.binom.sf(n_right - 1, self.n_trials, self.guessing) < _GUESSING_P)

    def rivals(self, accuracy: float) -> bool:
        """Whether it is a sign of an artifact, beside a model with this accuracy."""
        as_good = self.accuracy - self.guessing >= _ABOUT * (accuracy - self.guessing)
        return self.name in _CAUSES and as_good and self.beats_guessing


def probe(epochs: Epochs, ch_names: Sequence[str]) -> list[Probe]:
    return [*_by_power(epochs), _by_slow_potentials(epochs, ch_names), _by_time_before(epochs)]


def warnings_of(subject: str, probes: Sequence[Probe], model_accuracy: float | None) -> list[Note]:
    """Without a score of the model's, the same classifier on the rhythms stands in for it."""
    accuracy, whose = model_accuracy, "the model scores"
    if accuracy is None:
        accuracy = next(each.accuracy for each in probes if each.name == "rhythms")
        whose = "a simple model of the mu and beta rhythms scores"
    return [
        Note(
            f"{WARNING}, subject {subject}: the classes can be told from {each.what} "
            f"about as well as by the model{', or better' * (each.accuracy > accuracy)} "
            f"(accuracy {each.accuracy:.2f} on {each.n_trials} training trials; {whose} "
            f"{accuracy:.2f}). {_CAUSES[each.name]}",
            "artifacts",
            subject,
            {"features": each.what, "advice": _CAUSES[each.name]},
        )
        for each in probes
        if each.rivals(accuracy)
    ]


def _by_power(epochs: Epochs) -> list[Probe]:
    low, high = MUSCLE_HZ[0], min(MUSCLE_HZ[1], math.floor(0.45 * epochs.sfreq))
    signal = epochs.signal[..., epochs.trial]
    rhythms, muscle = _covariances(signal, epochs.sfreq, [RHYTHMS_HZ, (low, high)])
    what = f"power at {RHYTHMS_HZ[0]:g}-{RHYTHMS_HZ[1]:g} Hz"
    control = _tried("rhythms", what, _power_features(rhythms), epochs.labels)
    if np.einsum("ncc->", muscle) <= _FILTERED_AWAY * np.einsum("ncc->", rhythms):
        return [control, Probe("muscle", f"the recording holds nothing above {low:g} Hz")]
    what = f"power well above the beta band ({low:g}-{high:g} Hz)"
    return [control, _tried("muscle", what, _power_features(muscle), epochs.labels)]


def _by_slow_potentials(epochs: Epochs, ch_names: Sequence[str]) -> Probe:
    frontal = [i for i, name in enumerate(ch_names) if _FRONTAL.match(channel_key(name))]
    name, what = ("eyes", "slow frontal potentials") if frontal else ("slow", "slow potentials")
    signal = epochs.signal[:, frontal] if frontal else epochs.signal
    # The gaze moves soon after the cue and stays, so levels count from the cue, where it is there.
    first = min(epochs.cue, epochs.trial.start)
    if np.isnan(signal[..., first : epochs.trial.start]).any():
        first = epochs.trial.start
    signal = signal[..., first : epochs.trial.stop]
    n_start = max(1, to_samples(0.1, epochs.sfreq))
    parts = np.array_split(signal, min(_N_LEVELS, signal.shape[-1]), axis=-1)
    levels = np.stack([part.mean(axis=-1) for part in parts], axis=-1)
    levels -= signal[..., :n_start].mean(axis=-1, keepdims=True)
    # Less the channels' mean, a sideways glance stands out from blinks, which all of them share.
    sideways = levels - levels.mean(axis=1, keepdims=True)
    features = np.concatenate([sideways, levels.mean(axis=1, keepdims=True)], axis=1)
    return _tried(name, what, features.reshape(len(levels), -1), epochs.labels)


def _by_time_before(epochs: Epochs) -> Probe:
    kept = epochs.has_before
    if kept.mean() < 0.5:
        return Probe("before", "the recording has no rest before the cues")
    signal = epochs.signal[kept, :, epochs.before]
    (rhythms,) = _covariances(signal, epochs.sfreq, [RHYTHMS_HZ])
    features = np.concatenate([_power_features(rhythms), signal.mean(axis=-1)], axis=1)
    return _tried("before", "the time before the cue", features, epochs.labels[kept])


def _covariances(signal: FloatArray, sfreq: float, bands: Sequence[Band]) -> list[FloatArray]:
    """For each band, the trials' covariances per frequency bin: (n_trials, n_channels, same)."""
    batches = []
    for batch in spectra(signal, sfreq, min(to_samples(0.5, sfreq), signal.shape[-1]), bands):
        rows = [parts.reshape(*parts.shape[:2], math.prod(parts.shape[2:])) for parts in batch]
        batches.append([each @ each.mT / max(each.shape[-1], 1) for each in rows])
    return [np.concatenate(own).astype(np.float64) for own in zip(*batches, strict=True)]


def _power_features(covariances: FloatArray) -> FloatArray:
    """Each channel's log power, and the strongest components' covariance in tangent space."""
    powers = np.einsum("ncc->nc", covariances)
    logs = np.log(powers + 1e-9 * powers.mean() + 1e-30)
    whitener = principal_whitener(covariances.mean(axis=0))[-_N_COMPONENTS:]
    if not len(whitener):
        return logs
    reduced = shrink(whitener @ covariances @ whitener.T, 0.05)
    return np.concatenate([logs, tangent_vectors(reduced)], axis=1)


def _tried(name: str, what: str, features: FloatArray, labels: IntArray) -> Probe:
    _, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if len(counts) < 2 or counts.min() < FOLDS:
        return Probe(name, f"it needs {FOLDS} trials of each class")
    # One wild trial should not set a feature's scale.
    features = np.clip(features, *np.percentile(features, [2, 98], axis=0))
    # Each fold is a stretch of each class's trials, so that neighbours seldom vouch for each other.
    folds = np.empty_like(labels)
    for label, count in enumerate(counts):
        folds[labels == label] = np.arange(count) * FOLDS // count
    n_right = sum(
        np.count_nonzero(_lda(features[~held], labels[~held], features[held]) == labels[held])
        for held in folds == np.arange(FOLDS)[:, None]
    )
    n_trials = len(labels)
    return Probe(name, what, int(n_right) / n_trials, n_trials, int(counts.max()) / n_trials)


def _lda(features: FloatArray, labels: IntArray, unseen: FloatArray) -> IntArray:
    """Shrinkage LDA. scikit-learn's checks alone would take longer than all the rest here."""
    counts = np.bincount(labels)
    means = np.array([features[labels == label].mean(axis=0) for label in range(len(counts))])
    residuals = features - means[labels]
    scale = residuals.std(axis=0) + 1e-6 * features.std(axis=0) + 1e-12
    centre = means.mean(axis=0)
    means, residuals = (means - centre) / scale, residuals / scale
    n_trials, n_features = features.shape
    shrinkage = n_features / (n_features + n_trials)
    within_class = (1 - shrinkage) * residuals.T @ residuals / n_trials
    weights = np.linalg.solve(within_class + shrinkage * np.eye(n_features), means.T)
    offsets = np.log(counts) - np.einsum("kf,fk->k", means, weights) / 2
    return np.argmax((unseen - centre) / scale @ weights + offsets, axis=1)
