"""A user's own code: good and bad. None of it knows of frdw's internals."""

from pathlib import Path

import numpy as np
import torch
from lightning.pytorch import LightningModule
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.special import softmax
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from torch import nn
from torch.nn.functional import cross_entropy

import frdw


class Net(nn.Module):
    def __init__(self, n_chans, n_outputs, width=4):
        super().__init__()
        self.spatial, self.head = nn.Conv1d(n_chans, width, 1), nn.Linear(width, n_outputs)

    def forward(self, x):
        # A max-norm constraint, as most EEGNets on the web write it.
        self.head.weight.data = torch.renorm(self.head.weight.data, p=2, dim=0, maxnorm=2)
        return self.head(self.spatial(x).square().mean(-1).log())


class Plain(Net):
    def forward(self, x):
        return self.head(self.spatial(x).square().mean(-1).log())


class Unexportable(Net):
    def forward(self, x):
        return super().forward(torch.as_tensor(np.tanh(x.detach().numpy() / 9)))


class WrongShape(Net):
    def forward(self, x):
        return super().forward(x)[..., None]


class OneTooMany(Net):
    def __init__(self, n_chans, n_outputs):
        super().__init__(n_chans, n_outputs + 1)


class NotANumber(Net):
    def forward(self, x):
        return super().forward(x.log())


class Raises(Net):
    def forward(self, x):
        return x[len(x) // 0]


def pipeline(C=1.0):
    return make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(C=C))


def with_a_lambda():
    return make_pipeline(FunctionTransformer(lambda x: np.log(x.var(-1))), LogisticRegression())


class Scores(BaseEstimator):
    def fit(self, X, y):
        return self

    def predict_proba(self, X):
        return X[:, :2, 0]


class Nearest(BaseEstimator):
    """By the distance to each class's mean log-variance. A stored fixture names this class."""

    def fit(self, X, y):
        self.means_ = np.array([np.log(X[y == label].var(-1)).mean(0) for label in np.unique(y)])
        return self

    def predict_proba(self, X):
        return softmax(-((np.log(X.var(-1))[:, None] - self.means_) ** 2).sum(-1), axis=1)


class Twice:
    """Stops once two updates in a row are sure enough."""

    def __init__(self, tau=0.6):
        self.tau = tau

    def __call__(self, probabilities, lengths):
        return len(lengths) > 1 and probabilities[-2:].max(axis=1).min() >= self.tau


def each_class(probabilities, lengths):
    return probabilities[-1] > 0.5


class Quantile:
    """Stops at the confidence that half of the validation trials reach at their first update.

    A stored fixture names this class.
    """

    def __init__(self, share=0.5):
        self.share, self.tau = share, None

    def fit(self, probabilities, lengths, labels):
        self.tau = float(np.quantile(probabilities[:, 0].max(axis=1), self.share))

    def __call__(self, probabilities, lengths):
        return probabilities[-1].max() >= self.tau


def pad_with_noise_level(prefix, n_times):
    """Goes on with an alternating signal of the prefix's size. A stored fixture names this."""
    signs = np.resize([1, -1], n_times - prefix.shape[-1])
    return np.concatenate([prefix, prefix.std(axis=-1, keepdims=True) * signs], axis=-1)


class Scale:
    """Scales each channel to unit power, once it has seen three trials. A fixture names this."""

    def __init__(self, n_first=3):
        self.n_first, self.powers = n_first, []

    def partial_fit(self, trial):
        self.powers.append(np.mean(trial**2, axis=1))

    @property
    def matrix(self):
        if len(self.powers) < self.n_first:
            return None
        return np.diag(np.mean(self.powers, axis=0) ** -0.5)


class FittedScale(Scale):
    def fit(self, trials):
        self.powers = list(np.mean(trials**2, axis=2))


def recentre(model, X, y):
    """Moves `Nearest`'s classes towards the trial. A stored fixture names this."""
    model.means_ = model.means_ + 0.2 * (np.log(X.var(-1)) - model.means_.mean(0))


class MinimiseEntropy:
    def __init__(self):
        self.optimizer = None

    def __call__(self, model, X, y):
        self.optimizer = self.optimizer or torch.optim.Adam(model.parameters(), 0.01)
        logits = model.train()(X)
        self.optimizer.zero_grad()
        (-(logits.softmax(1) * logits.log_softmax(1)).sum()).backward()
        self.optimizer.step()


class Adversarial(LightningModule):
    """Two optimizers, stepped by hand, and a second head that names the subject."""

    def __init__(self, n_chans, n_outputs, n_subjects, weight=0.3):
        super().__init__()
        self.spatial, self.head = nn.Conv1d(n_chans, 4, 1), nn.Linear(4, n_outputs)
        self.critic, self.weight = nn.Linear(4, n_subjects + 1), weight
        self.automatic_optimization = False

    def features(self, x):
        return self.spatial(x).square().mean(-1).log()

    def forward(self, x):
        return self.head(self.features(x))

    def training_step(self, batch, batch_idx):
        X, y, info = batch
        features, (ours, critics) = self.features(X), self.optimizers()
        critics.zero_grad()
        self.manual_backward(cross_entropy(self.critic(features.detach()), info["subject"]))
        critics.step()
        ours.zero_grad()
        confusion = cross_entropy(self.critic(features), info["subject"])
        self.manual_backward(cross_entropy(self.head(features), y) - self.weight * confusion)
        ours.step()

    def configure_optimizers(self):
        ours = [*self.spatial.parameters(), *self.head.parameters()]
        return [torch.optim.Adam(ours, 0.05), torch.optim.SGD(self.critic.parameters(), 0.05)]


def swap_classes(X, y):
    return X, 1 - y


def crop(X, y):
    return X[..., :-1], y


def arrays(n_trials=40, seed=0):
    """Class `b` is louder on the first channel."""
    X = np.random.default_rng(seed).normal(scale=10, size=(n_trials, 3, 500))
    y = np.array(["a", "b"] * (n_trials // 2))
    X[y == "b", 0] *= 2
    return X, y


def load(n_trials=40):
    return frdw.from_arrays(*arrays(n_trials), sfreq=250, unit="uV")


def missing_file():
    return Path("no such file").read_text()
