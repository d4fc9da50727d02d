"""What a cheap wireless headset does to a session."""

import shutil

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import frdw
from frdw.api.recorded import train
from frdw.errors import FrdwError
from frdw.online.lsl.scale import Scale
from frdw.online.record.counter import PacketCounter
from frdw.online.record.monitor import Monitor, verdict
from frdw.online.record.places import place_of
from frdw.online.record.training import Order
from tests.online.record.bench import RAIL_UV, SFREQ, Bench, in_gap

EVERY_CHANNEL = list(range(8))


def test_trials_with_a_gap_are_repeated_and_mne_keeps_those_that_count(tmp_path, monkeypatch):
    with Bench(tmp_path, monkeypatch) as bench:
        bench.wait(5)
        bench.person.is_lossy = True
        bench.wait(36)
        assert (bench["loss"]["n_gaps"], bench["loss"]["n_lost"]) == (6, 120)
        assert set(bench["verdicts"][:7]) == {"good"}
        bench.start("calibrate", 5)
        n_shown = len(bench.to_the_end())
        assert bench["classes"]["n_trials"] == [5, 5] and n_shown > 10
        assert bench["runs"][0]["faults"] == {"lost samples": n_shown - 10}
    raw = mne.io.read_raw(*bench.folder.runs(), verbose="error")
    is_marked = np.zeros(raw.n_times, dtype=bool)
    for gap in raw.annotations[raw.annotations.description == "BAD_gap/lost samples"]:
        is_marked[round(gap["onset"] * SFREQ) :][: round(gap["duration"] * SFREQ)] = True
    np.testing.assert_array_equal(is_marked, np.isnan(raw.get_data()[0]))
    events, codes = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, codes, 0.5, 4 - 1 / SFREQ, None, preload=True, verbose="error")
    assert [len(epochs[name]) for name in codes] == [5, 5] and np.isfinite(epochs.get_data()).all()


def test_the_fewest_trials_that_a_lossy_stream_allows_can_be_trained_on(tmp_path, monkeypatch):
    with Bench(tmp_path / "me", monkeypatch) as bench:
        bench.wait(5)
        bench.person.is_lossy = True
        bench.start("calibrate", 10)
        bench.to_the_end()
    names = {"classes": bench["classes"]["names"], "channels": bench["channels"]["names"]}
    order = Order(runs=tuple(bench.folder.runs()), sfreq=SFREQ, out=tmp_path / "new", **names)
    assert train(order).n_trials == 20


def test_the_share_of_trials_that_gaps_would_spoil():
    monitor, numbers = Monitor(1, SFREQ), np.arange(60 * SFREQ)
    for block in np.split(np.where(in_gap(numbers), np.nan, 0.0)[None], 1500, axis=1):
        monitor.push(block)
        monitor.update(with_traces=False)
    trials = np.lib.stride_tricks.sliding_window_view(in_gap(numbers[-30 * SFREQ :]), 875)
    spoilt = round(trials.any(axis=1).mean(), 2)
    assert monitor.loss() == {"span_s": 30, "n_gaps": 6, "n_lost": 120, "spoilt": spoilt}


def test_four_unusable_trials_in_a_row_pause_the_run(tmp_path, monkeypatch):
    with Bench(tmp_path, monkeypatch) as bench:
        bench.start("calibrate", 5)
        for _ in range(4):
            assert not bench["run"]["paused"]
            run = bench.show()
            bench.wait(3.6)
            bench.person.plugged_in = False  # it freezes too late for the page to notice
            bench.wait(0.4)
            bench.ask("ended", serial=run["serial"])
            bench.person.plugged_in = True
            bench.wait(12)
        run = bench["run"]
        assert (run["paused"], run["last_fault"]) == ("unusable", "lost samples")
        assert (run["n_done"], run["n_repeated"], run["n_total"]) == (0, 4, 10)


def test_a_stream_that_dies_in_the_last_trial_leaves_it_to_do(tmp_path, monkeypatch):
    with Bench(tmp_path, monkeypatch) as bench:
        bench.start("calibrate", 1)
        bench.trial()
        run = bench.show()
        bench.wait(3)
        bench.person.plugged_in = False
        bench.wait(1)
        bench.ask("ended", serial=run["serial"])
        bench.wait(8)
        assert (bench["run"]["paused"], bench["run"]["n_done"]) == ("signal", 1)
        assert "No EEG has come" in bench["warnings"][0]
        bench.person.plugged_in = True
        bench.wait(2)
        assert bench["flowing"] and not any("No EEG" in text for text in bench["warnings"])
        assert bench.to_the_end() == [run["label"]] and bench["classes"]["n_trials"] == [1, 1]


def test_a_trial_whose_file_ends_too_soon_does_not_count(calibrated, tmp_path, monkeypatch):
    folder = shutil.copytree(calibrated, tmp_path / "me")
    (header,) = folder.rglob("*.vhdr")
    last_cue_s = mne.io.read_raw(header, verbose="error").annotations.onset[-1]
    with header.with_suffix(".eeg").open("r+b") as file:
        file.truncate(round((last_cue_s + 3.9) * SFREQ) * 32)  # as after kill -9
    with Bench(folder, monkeypatch) as bench:
        assert sorted(bench["classes"]["n_trials"]) == [11, 12]
        assert bench["runs"][0]["faults"] == {"cut short": 1}


def test_a_damaged_run_is_listed_and_not_trained_on(calibrated, tmp_path, monkeypatch):
    folder = shutil.copytree(calibrated, tmp_path / "me")
    next(folder.rglob("*events.tsv")).write_bytes(b"")
    with Bench(folder, monkeypatch) as bench:
        assert bench["runs"][0]["damaged"] and bench["classes"]["n_trials"] == [0, 0]


@pytest.mark.parametrize("railed", [[1], EVERY_CHANNEL])
def test_railed_channels_pause_a_run_until_they_are_fixed(tmp_path, monkeypatch, railed):
    with Bench(tmp_path, monkeypatch) as bench:
        names = [bench["channels"]["names"][channel] for channel in railed]
        bench.person.railed = railed
        bench.wait(3)
        bench.start("calibrate", 2)
        assert bench["run"] is None and f"railed: {', '.join(names)}." in bench["problem"]
        bench.person.railed = []
        bench.wait(3)
        bench.start("calibrate", 2)
        bench.trial()
        bench.person.railed = railed
        bench.trial()
        bench.ask("resume")
        assert (bench["run"]["paused"], bench["run"]["n_done"]) == ("channels", 1)
        assert bench["dead"] == names and {bench["verdicts"][i] for i in railed} == {"railed"}
        bench.person.railed = []
        bench.wait(3)
        assert len(bench.to_the_end()) == 3 and bench["classes"]["n_trials"] == [2, 2]


def test_a_brief_rail_spoils_a_trial_only_while_its_channel_is_ticked(tmp_path, monkeypatch):
    with Bench(tmp_path, monkeypatch) as bench:
        bench.start("calibrate", 1)
        run = bench.show()
        bench.wait(3.6)
        bench.person.railed = [3]
        bench.wait(0.2)
        bench.person.railed = []
        bench.ask("ended", serial=run["serial"])
        bench.wait(4)
        assert bench["run"]["last_fault"] == "flat or railed"
        assert len(bench.to_the_end()) == 2 and bench["runs"][0]["n_usable"] == 2
        bench.tick("FC3", False)
        assert bench["runs"][0]["n_usable"] == 3


def test_a_stream_without_a_unit_shows_that_it_is_railed():
    scale, raw = Scale("stream", SFREQ, {None}, None, print), np.full((3, 2 * SFREQ), RAIL_UV)
    microvolts, _ = scale.convert(raw, np.zeros(raw.shape[1]))
    assert [verdict(channel, SFREQ) for channel in microvolts] == ["railed"] * 3


def test_unticked_channels_and_runs_that_are_left_out(calibrated, tmp_path, monkeypatch):
    folder = shutil.copytree(calibrated, tmp_path / "me")

    def layout():
        return frdw.dataset("files", train=str(folder)).layout(())

    with Bench(folder, monkeypatch) as bench:
        bench.tick("FC4", False)
        bench.start("calibrate", 2)
        bench.to_the_end()
        bench.tick("FC4", True)
        assert bench["channels"]["unticked_in"] == {"FC4": [2]}
        assert "FC4" not in bench.studio.inventory.channels
        assert "Marked as bad in the test only, so kept: FC4" in " ".join(layout().notes)
        bench.ask("include", run=2, included=False)
    assert "FC4" not in " ".join(layout().notes)
    with Bench(folder, monkeypatch) as bench:
        assert bench["classes"]["n_trials"] == [12, 12] and not bench["channels"]["unticked_in"]
        bench.ask("include", run=2, included=True)
        assert bench["classes"]["n_trials"] == [14, 14]


def test_a_failed_training_names_no_setting(tmp_path, monkeypatch, capsys):
    with Bench(tmp_path, monkeypatch) as bench:
        bench.start("calibrate", 2)
        bench.to_the_end()
    names = {"classes": bench["classes"]["names"], "channels": bench["channels"]["names"]}
    with pytest.raises(FrdwError, match="leave out poor runs") as raised:
        train(Order(runs=tuple(bench.folder.runs()), sfreq=SFREQ, out=tmp_path / "new", **names))
    assert not any(word in str(raised.value) for word in ("folds", "dataset.", "Subject"))
    assert str(raised.value.__cause__) in capsys.readouterr().err


@pytest.mark.parametrize(("burst_s", "is_told"), [(1.0, True), (0.5, True), (0.2, False)])
def test_a_dongle_that_delivers_in_bursts_is_recognised(tmp_path, monkeypatch, burst_s, is_told):
    with Bench(tmp_path, monkeypatch) as bench:
        person, pull, held = bench.person, bench.person.pull, []

        def pull_in_bursts(timeout_s):
            pull(timeout_s)
            held.append(person.backlog.pop())
            if len(held) == round(burst_s * 10):
                person.backlog.append(tuple(np.hstack(parts) for parts in zip(*held, strict=True)))
                held.clear()

        person.pull = pull_in_bursts
        bench.wait(8)
        told = [text for text in bench["warnings"] if "latency timer to 1 ms" in text]
        assert [f"{burst_s} s at a time" in text for text in told] == [True] * is_told


def through_a_counter(numbers, counts, chunk):
    """Each sample's value is its number. It is stamped when its chunk arrives."""
    counter, filled = PacketCounter(SFREQ), []
    for at in range(0, len(numbers), chunk):
        part = numbers[at : at + chunk].astype(float)
        times = np.full(len(part), part[-1] / SFREQ)
        samples, times = counter.fill(part[None], times, counts[at : at + chunk].astype(float))
        assert len(times) == samples.shape[1] and (np.diff(times) >= 0).all()
        filled.append(samples[0])
    return np.concatenate(filled)


@given(
    # A step, a limit, and the samples in a packet.
    pattern=st.sampled_from([(1, 256, 1), (2, 256, 1), (1, 100, 2), (1, 2**16, 12), (1, 2**40, 1)]),
    gaps=st.lists(st.tuples(st.integers(1000, 2400), st.integers(1, 20)), max_size=4),
    chunk=st.sampled_from([7, 60, 250]),
)
def test_a_packet_counter_puts_every_sample_in_its_place(pattern, gaps, chunk):
    step, limit, size = pattern
    numbers = np.arange(3000)
    arrives = np.ones(3000, dtype=bool)
    for start, n_packets in gaps:
        arrives[start // size * size :][: n_packets * size] = False
    filled = through_a_counter(numbers[arrives], (numbers // size * step % limit)[arrives], chunk)
    np.testing.assert_array_equal(filled, np.where(arrives, numbers, np.nan))


@pytest.mark.parametrize(
    "counts",
    [
        np.zeros(3000),
        (np.arange(3000) - 2 * (np.arange(3000) >= 1500)) % 256,  # steps back once
        np.random.default_rng(0).integers(256, size=3000) ** 2,
        np.tile(np.append(0, np.arange(101, 201).repeat(2)), 15)[:3000],  # jumps at each round
    ],
)
def test_a_counter_that_contradicts_the_clock_invents_no_gap(counts):
    np.testing.assert_array_equal(through_a_counter(np.arange(3000), counts, 10), np.arange(3000))


def test_electrodes_lie_where_the_10_20_system_has_them():
    wanted = {"cz": (0, 0), "EEG C3-REF": (-0.5, 0), "T4": (1, 0), "Fz": (0, 0.5), "Oz": (0, -1)}
    for name, place in wanted.items():
        assert place_of(name) == pytest.approx(place, abs=0.03)
    assert place_of("Channel 1") is None
