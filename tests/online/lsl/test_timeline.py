import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from frdw.online.lsl.timeline import Timeline

SFREQ = 250.0
N = 15_000
START = 5000.0


def taken(rate=SFREQ):
    return START + np.arange(N) / rate


def stamped_on_arrival(times, n_chunk, delays, *, back_dated=True):
    """As LSL stamps a chunk: its last sample now, and the others a period apart or also now."""
    arrivals = np.maximum.accumulate(times[n_chunk - 1 :: n_chunk] + delays)
    before = np.arange(n_chunk)[::-1] / SFREQ if back_dated else np.zeros(n_chunk)
    return (arrivals[:, None] - before).ravel()


def follow(times, n_chunk=10, keep=None):
    """Send each sample's own number. Returns the timeline and the numbers that come out."""
    numbers = np.arange(len(times), dtype=float)[None]
    if keep is not None:
        numbers, times = numbers[:, keep], times[keep]
    timeline, blocks = Timeline(SFREQ), []
    for at in range(0, len(times), n_chunk):
        blocks += timeline.push(numbers[:, at : at + n_chunk], times[at : at + n_chunk])
    return timeline, np.concatenate([[-1] if b is None else b[0] for b in blocks])


def without(start, n_lost):
    keep = np.ones(N, bool)
    keep[start : start + n_lost] = False
    return keep


@given(
    n_chunk=st.integers(7, 3000),
    start=st.integers(300, 9000),
    n_lost=st.integers(1, 2000),
    rate=st.floats(247.5, 252.5),
)
def test_even_timestamps_show_every_lost_sample_whatever_the_chunks(n_chunk, start, n_lost, rate):
    keep, times = without(start, n_lost), taken(rate)
    timeline, out = follow(times, n_chunk, keep)
    np.testing.assert_array_equal(out, np.where(keep, np.arange(N), np.nan))
    assert [timeline.sample_at(times[i]) for i in (N - 2500, N - 1)] == [N - 2500, N - 1]


@given(
    seed=st.integers(0, 1000),
    n_chunk=st.sampled_from([5, 10, 25, 60, 120]),
    jitter_s=st.floats(0.0002, 0.02),
    rate=st.floats(248, 252),
    back_dated=st.booleans(),
)
def test_jitter_bursts_stalls_and_drift_lose_nothing(seed, n_chunk, jitter_s, rate, back_dated):
    rng = np.random.default_rng(seed)
    delays = rng.exponential(jitter_s, N // n_chunk)
    delays[rng.integers(len(delays) // 5, len(delays) - 20, 4)] += rng.uniform(0.05, 1.5, 4)
    times = stamped_on_arrival(taken(rate), n_chunk, delays, back_dated=back_dated)
    timeline, out = follow(times, n_chunk)
    assert len(out) > N - 500
    np.testing.assert_array_equal(out, np.arange(len(out)))
    # A marker is off by the usual delay, which no receiver can know, and by little else.
    error = timeline.sample_at(taken(rate)[N - 300]) - (N - 300)
    assert abs(error) <= 1 + 2 * jitter_s * SFREQ


@pytest.mark.parametrize(("n_chunk", "n_lost"), [(10, 10), (10, 200), (120, 120)])
@pytest.mark.parametrize("back_dated", [True, False])
def test_a_gap_is_found_among_jitter(n_chunk, n_lost, back_dated):
    delays = np.random.default_rng(0).exponential(0.004, N // n_chunk)
    times = stamped_on_arrival(taken(250.4), n_chunk, delays, back_dated=back_dated)
    _, out = follow(times, n_chunk, without(6000, n_lost))
    lost = np.flatnonzero(np.isnan(out))
    assert lost[0] == 6000
    assert abs(len(lost) - n_lost) <= 1


def test_samples_on_time_are_not_held_back():
    timeline = Timeline(SFREQ)
    for at in range(0, 2000, 10):
        blocks = list(timeline.push(np.zeros((1, 10)), taken()[at : at + 10]))
        assert sum(block.shape[1] for block in blocks) == 10


@pytest.mark.parametrize("wild", [0.0, 1e9, np.nan])
def test_one_wild_timestamp_changes_nothing(wild):
    times = taken()
    times[3009] = wild
    timeline, out = follow(times)
    np.testing.assert_array_equal(out, np.arange(N))
    assert timeline.sample_at(times[-1]) == N - 1


@pytest.mark.parametrize("jump_s", [-100.0, 100.0])
def test_a_jump_of_the_clock_starts_the_count_again(jump_s):
    times = taken()
    times[3000:] += jump_s
    timeline, out = follow(times)
    np.testing.assert_array_equal(out, np.r_[0:3000, -1, 3000:N])
    assert timeline.sample_at(times[3000]) == 0


@pytest.mark.parametrize("rate", [125.0, 500.0])
def test_a_rate_far_from_the_declared_one_is_measured(rate):
    timeline, _ = follow(taken(rate))
    assert timeline.measured_sfreq == pytest.approx(rate, rel=0.01)
