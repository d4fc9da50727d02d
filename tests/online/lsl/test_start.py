"""What `frdw.live` refuses before it decodes anything."""

import gc
import subprocess
import sys

import pytest

from frdw import live as command
from frdw.errors import FrdwError
from frdw.online.lsl.discovery import look
from frdw.online.lsl.inlets import MarkerInlet
from frdw.online.lsl.link import stream_link
from frdw.online.lsl.process import quiet_liblsl
from tests.online.lsl.rig import unique_name, wait_for


def refusal(capsys, *argv):
    with pytest.raises(SystemExit) as stopped:
        command.main(list(map(str, argv)))
    assert stopped.value.code == 1
    return capsys.readouterr().err


def test_no_stream_is_a_timeout_that_lists_the_others(plain, amplifier, tmp_path, capsys):
    other, log = amplifier(), tmp_path / "log.csv"
    flags = "--eeg", "absent", "--timeout", 0.1, "--log", log

    def told():
        message = refusal(capsys, plain.decoder, *flags, "--markers", unique_name())
        assert 'No EEG stream named "absent" appeared within 0.1 s' in message
        return f'"{other.name}": type EEG, channels 4, 250 Hz' in message

    wait_for(told)
    assert not log.exists()


def test_several_streams_are_listed(plain, amplifier, tmp_path, capsys):
    one, other = amplifier(), amplifier()
    flags = "--markers", unique_name(), "--log", tmp_path / "log.csv"
    message = refusal(capsys, plain.decoder, *flags)
    assert "Several EEG streams match" in message
    assert one.name in message and other.name in message and "--eeg NAME" in message


@pytest.mark.parametrize(("kind", "outlet"), [("EEG", "eeg"), ("marker", "markers")])
def test_twins_with_one_source_id_are_refused(plain, amplifier, tmp_path, capsys, kind, outlet):
    amp = amplifier()
    first = getattr(amp, outlet)
    getattr(amp, f"open_{outlet}")()
    assert first.get_sinfo() == getattr(amp, outlet).get_sinfo()
    flags = "--eeg", amp.name, "--markers", f"{amp.name}-markers", "--give-up", 1
    message = refusal(capsys, plain.decoder, *flags, "--log", tmp_path / "log.csv")
    assert f"Several {kind} streams match" in message and "Close or rename" in message
    assert message.count(amp.name) == 2


def test_twins_are_refused_on_reconnecting_too(amplifier):
    amp = amplifier()
    (found,) = wait_for(lambda: [s for s in look() if s.name == f"{amp.name}-markers"])
    link = stream_link(MarkerInlet(found), MarkerInlet)
    link.inlet.lost = True
    first = amp.markers
    amp.open_markers()
    with pytest.raises(FrdwError, match="now exists twice"):
        wait_for(link.renew)
    link.close()
    del first


@pytest.mark.parametrize(
    ("stream", "flags", "message"),
    [
        ({"sfreq": 50.0}, (), "is at 50 Hz, which cannot hold the decoder's bands"),
        ({"ch_names": ("C3", "C4", "Pz", "FC3")}, (), "no channel Cz. Its channels: C3, C4, Pz"),
        ({}, ("--channels", "C3,C4"), "has 4 channels, but --channels names 2"),
    ],
)
def test_a_stream_that_does_not_fit_is_refused_by_name(
    plain, amplifier, live, printed, stream, flags, message
):
    amp = amplifier(**stream)
    session = live(plain, amp.name, *flags)
    with pytest.raises(SystemExit):
        session.ended()
    assert f'Error: The EEG stream "{amp.name}"' in printed() and message in printed()
    assert not session.log.exists()


def test_a_unit_that_the_signal_contradicts_is_refused(plain, amplifier, live, printed):
    amp = amplifier(unit="microvolts")
    session = live(plain, amp.name).ready()
    amp.mark("left_hand", 0)
    amp.send(plain.signal * 1e-6, 0, 1000)
    assert [row["status"] for row in session.rows(1)] == ["invalid"]
    amp.send(plain.signal * 1e-6, 1000, 2000)
    with pytest.raises(SystemExit):
        session.ended()
    assert "says it is in uV" in printed() and "--unit V" in printed()


def test_files_are_checked_before_any_stream_is_sought(plain, tmp_path, capsys):
    earlier = tmp_path / "log.csv"
    earlier.write_text("yesterday")
    assert "never overwritten" in refusal(capsys, plain.decoder, "--log", earlier)
    assert "cannot be written" in refusal(capsys, plain.decoder, "--save", earlier / "decoder")
    assert earlier.read_text() == "yesterday"


def test_the_users_own_lsl_settings_are_left_alone(monkeypatch, tmp_path):
    given = []
    monkeypatch.setattr("mne_lsl.lsl.set_config_content", given.append)
    quiet_liblsl()  # LSLAPICFG is set
    monkeypatch.delenv("LSLAPICFG")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lsl_api.cfg").touch()
    quiet_liblsl()
    assert not given


def test_live_needs_neither_lightning_nor_the_data_package():
    script = (
        "import sys, frdw.live, frdw.predict, frdw.replay\n"
        "assert 'numpy' not in sys.modules\n"
        "import frdw.online.lsl.command, frdw.online.lsl.player\n"
        "assert not {'lightning', 'torch', 'frdw.data'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_decoder_that_cannot_learn_is_refused_before_any_stream_is_sought(plain, capsys):
    message = refusal(capsys, plain.decoder, "--calibrate", 5)
    assert "cannot learn" in message and "Looking" not in message


def test_a_clean_end_logs_no_liblsl_error(plain, amplifier, live, capfd):
    amp = amplifier()
    session = live(plain, amp.name, "--trials", 1).ready()
    gc.collect()  # earlier tests' clients, which mne-lsl closes noisily
    capfd.readouterr()
    amp.mark(*plain.cues[0])
    amp.send(plain.signal, 0, plain.cues[1][1])
    assert len(session.ended()) == 1
    gc.collect()
    assert "ERR" not in capfd.readouterr().err
