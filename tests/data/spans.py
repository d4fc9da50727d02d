from frdw.dsp.filters import Filter
from frdw.method.settings import Settings


def span(start, n_samples, n_channels, filter=None, sfreq=250.0, classes=("a", "b")):
    """Settings that say only where a trial lies, and how it is filtered."""
    return Settings(
        classes=classes,
        ch_names=tuple(map(str, range(n_channels))),
        sfreq=sfreq,
        filter=filter or Filter((), sfreq, causal=False),
        start_samples=start,
        trial_samples=n_samples,
        window_samples=n_samples,
        step_samples=10,
    )
