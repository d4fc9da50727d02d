"""What a model is built for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Task:
    """A model's input is (batch, n_bands * n_channels, n_times), one band after the other."""

    n_channels: int
    n_times: int
    n_classes: int
    sfreq: float
    n_bands: int = 1
    lengths: tuple[int, ...] = ()  # the prefix lengths that it will be shown online
    cross_subject: bool = False
    tmin: float = 1.0  # from the cue to an online window's first sample, in seconds

    @property
    def n_signals(self) -> int:
        return self.n_bands * self.n_channels
