"""The page in a real browser, against the synthetic person."""

import re
import shutil

import mne
import pytest
from mne_lsl.lsl import StreamInlet, resolve_streams
from playwright.sync_api import expect
from scipy.stats import binomtest

from frdw import predict
from frdw.online.record.trials import read_run
from frdw.storage import write_json
from tests.online.lsl.rig import PATIENCE_S, wait_for
from tests.online.record.rig import BROWSER, TRAINING_S, Headset, Recorder, chromium
from tests.run.launch import read_rows

pytestmark = pytest.mark.skipif(BROWSER is None, reason="no chromium or google-chrome on PATH")

LEFT, RIGHT, CHANNEL = "<i>left</i> hand", 'right, "${hand}"', "<u>P</u>z"
NO_COMMAND = """async () => {
  const [{ state }, game] = [await import("./link.js"), await import("./game.js")];
  state.classes.names = ["left", "feet", "right"];
  state.decisions = [{ serial: 0, label: "feet", status: "invalid", reason: "samples were lost" }];
  game.buildGame();
  game.follow({ serial: 0, label: "feet", over: true });
}"""


@pytest.fixture
def browser():
    with chromium() as context:
        faults, addresses = [], []
        context.on("weberror", lambda error: faults.append(error.error))
        context.on("console", lambda message: faults.append(message.text))
        context.on("request", lambda request: addresses.append(request.url))
        yield context
    # A page that outlives its recorder tries to reconnect.
    assert not [fault for fault in faults if not str(fault).startswith("WebSocket connection")]
    assert all(address.startswith("http://127.0.0.1:") for address in addresses)


def opened(browser, recorder):
    page = browser.new_page()
    page.goto(recorder.address)
    return page


def through_the_breaks(page):
    """Until the run is over."""
    expect(page.locator("#stage")).to_be_visible()
    while page.locator("#stage").is_visible():
        page.evaluate("document.querySelector('#paused:not([hidden]) #resume')?.click()")
        page.wait_for_timeout(250)


def test_from_the_signal_to_control(browser, tmp_path):
    with Recorder(tmp_path / "me", "--simulate", "--speed", 15) as recorder:
        page = opened(browser, recorder)
        expect(page.locator("header")).to_contain_text("Synthetic person")
        expect(page.locator("header .synthetic")).to_be_visible()
        expect(page.locator("footer")).to_contain_text("not a medical device")
        expect(page.locator("#channels strong")).to_have_text(["good"] * 7 + ["mains hum"])
        page.get_by_label("Name of channel 8").fill(CHANNEL)
        page.get_by_label("Name of channel 8").press("Enter")
        wait_for(lambda: CHANNEL in (recorder.folder / "derivatives/setup.json").read_text())

        page.get_by_text("Go on to calibrate").click()
        page.get_by_label("Class 1").fill(LEFT)
        page.get_by_label("Class 2").fill(RIGHT)
        page.get_by_text("Start calibrating").click()
        page.wait_for_function("() => document.querySelector('#progress').value >= 3")
        page.close()
        page = opened(browser, recorder)
        expect(page.locator("#paused")).to_be_visible()
        assert 3 <= page.locator("#progress").evaluate("bar => bar.value") <= 20
        page.keyboard.press("Space")
        page.wait_for_function("() => document.querySelector('#paused').hidden")
        through_the_breaks(page)
        expect(page.locator("#step-3")).to_contain_text(f"{LEFT} 20, {RIGHT} 20")
        expect(page.locator("nav .done")).to_have_text(["1 Signal", "2 Calibrate"])

        page.locator("#train").click()
        page.get_by_text("1 Signal").click()
        drawn = page.locator("canvas").first.element_handle()
        before = drawn.evaluate("canvas => canvas.toDataURL()")
        page.wait_for_function("([canvas, old]) => canvas.toDataURL() !== old", arg=[drawn, before])
        page.go_back()
        expect(page.locator("#step-3")).to_be_visible()
        page.wait_for_selector("#outcome:visible, #failure:visible", timeout=1000 * TRAINING_S)
        expect(page.locator("#outcome:visible, #failure:visible")).to_contain_text("above chance")
        expect(page.locator("#against-chance")).to_contain_text("cross-validated")

        client = StreamInlet(resolve_streams(PATIENCE_S, name=recorder.outlet)[0])
        client.open_stream(PATIENCE_S)
        page.get_by_text("Go on to use it").click()
        page.get_by_label("Stars for each class").fill("15")
        page.get_by_text("Start playing").click()
        page.wait_for_function("() => parseInt(document.querySelector('.fill').style.width) > 0")
        page.wait_for_function("() => document.querySelector('#basket').style.left !== '50%'")
        through_the_breaks(page)
        page.reload()
        expect(page.locator("#results")).to_be_visible()
        shown = [row.split("\t") for row in page.locator("#decisions tr").all_inner_texts()]
        score = page.locator("#results .score").inner_text()
        history, ticked = page.locator("#history").inner_text(), page.locator("nav .done").count()
        expect(page.locator("#using")).to_contain_text("changed since")  # the game added trials
        assert page.locator("i, u").count() == 0
        commands = [command[0] for command in client.pull_chunk(0.0, 100)[0]]
        del client
    assert recorder.process.returncode == 0 and "Traceback" not in recorder.printed

    used, out = recorder.folder / "derivatives/run-02/decoder", tmp_path / "predicted.csv"
    predict.main([str(used), str(recorder.runs()[1]), "--out", str(out)])
    rows = read_rows(out)
    assert [row[:3] for row in shown] == [
        [row["trial"], row["label"], row["prediction"] or f"no command: {row['reason']}"]
        for row in rows
    ]
    assert [row[4] for row in shown] == [f"{int(row['n_samples']) / 250:.2f} s" for row in rows]
    assert commands == [row["prediction"] for row in rows if row["prediction"]]
    n_right = sum(row["label"] == row["prediction"] for row in rows)
    assert f"Caught {n_right} of {len(rows)}" in score
    assert score in history and ticked == 3
    assert binomtest(n_right, len(rows), alternative="greater").pvalue < 0.05


def test_a_headset_that_loses_packets_rails_and_drops_out(browser, tmp_path):
    with (
        Headset(speed=10) as headset,
        Recorder(tmp_path / "me", "--eeg", headset.name, "--timeout", PATIENCE_S) as recorder,
    ):
        page = opened(browser, recorder)
        expect(page.locator("#channels strong")).to_have_text(["good"] * 16)
        expect(page.locator("#loss")).to_contain_text("No packets lost")
        expect(page.locator("#head .good")).to_have_count(16)
        expect(page.locator("#head .missing text")).to_have_text("Cz")
        for part in (".channel:last-child", "nav", "#head", ".actions"):
            expect(page.locator(part)).to_be_in_viewport(ratio=0.99)

        def rename(number, name):
            page.get_by_label(f"Name of channel {number}", exact=True).fill(name)
            page.keyboard.press("Enter")

        rename(16, " ")
        expect(page.locator("#alerts")).to_contain_text("needs a name")
        expect(page.locator("#alerts")).to_be_in_viewport(ratio=0.99)
        page.get_by_label("Use channel 16").click()
        expect(page.locator("#head .off:not(.missing) text")).to_have_text("P4")
        rename(3, "C4")
        expect(page.get_by_label("Name of channel 4")).to_have_value("C3")
        expect(page.get_by_label("Name of channel 3")).to_have_value("C4")

        headset.is_lossy, headset.railed = True, ["O1"]
        expect(page.locator("#loss")).to_contain_text(re.compile(r"Lost packets: \d+ gaps in 30 s"))
        expect(page.locator("#head .bad text")).to_have_text("O1")
        page.get_by_text("Go on to calibrate").click()
        expect(page.locator("#calibrate .doubts")).to_contain_text("O1: railed")
        expect(page.locator("#calibrate .doubts")).to_contain_text("Lost packets")
        headset.railed = []
        expect(page.locator("#calibrate .doubts .bad")).to_have_count(0)
        page.get_by_label("Trials of each class").fill("9")
        page.get_by_text("Start calibrating").click()
        expect(page.locator("#count")).to_contain_text("repeated")
        wait_for(lambda: read_run(*recorder.runs(), 250).faults([])["lost samples"])

        headset.is_lossy, headset.railed = False, ["O1"]
        expect(page.locator("#paused:visible")).to_contain_text("No signal from O1")
        expect(page.locator("#pause-fixes")).to_contain_text("add gel")
        expect(page.locator("#resume")).to_be_disabled()
        headset.is_on = False
        expect(page.locator("#paused h1")).to_have_text("The EEG stopped")
        headset.is_on, headset.railed = True, []
        expect(page.locator("#resume")).to_be_enabled()
        expect(page.locator("#stage")).not_to_contain_text(re.compile("stopped|No EEG"))
        through_the_breaks(page)
        expect(page.locator("#step-3")).to_contain_text("left hand 9, right hand 9")
        expect(page.locator("#runs")).to_contain_text("lost samples")
        page.get_by_label("Train on run 1").click()
        expect(page.locator("#step-3")).to_contain_text("No usable trials")
    described = mne.io.read_raw(*recorder.runs(), verbose="error").annotations.description
    assert "BAD_gap/lost samples" in described


def test_chance_artifacts_and_a_missed_motor_cortex_are_said(
    browser, calibrated, decoder, tmp_path
):
    folder = shutil.copytree(calibrated, tmp_path / "me")
    saved = shutil.copytree(decoder, folder / "derivatives/decoder-01")
    outcome = {"method": "cross-validated", "n_trials": 24, "artifacts": ["Artifact check: eyes"]}
    write_json(saved / "outcome.json", outcome | {"accuracy": 16 / 24, "chance_accuracy": 16 / 24})
    with Recorder(folder, "--simulate") as recorder:
        page = opened(browser, recorder)
        for n in range(1, 8):
            expect(page.locator("#no-motor")).to_be_hidden()
            page.get_by_label(f"Use channel {n}").click()
            expect(page.locator("#channels .unused")).to_have_count(n)
        expect(page.locator("#no-motor")).to_be_visible()
        page.get_by_text("3 Train").click()
        expect(page.locator("#accuracy")).to_have_text("67% right: no better than chance")
        expect(page.get_by_text("What to try")).to_be_visible()
        expect(page.get_by_text("Artifact check: eyes")).to_be_visible()
        page.get_by_text("4 Use").click()
        expect(page.locator("#unfit")).to_contain_text("C3, C4, Cz")
        expect(page.get_by_text("Start playing")).to_be_disabled()
        opened(browser, recorder)
        expect(page.locator("#alerts")).to_contain_text("another tab")

        # The page is on its own now, so it can be given the middle star of three, and no command.
        page.evaluate(NO_COMMAND)
        expect(page.locator("#decision")).to_have_text("no command: samples were lost")
        expect(page.locator(".lane.missed")).to_have_text("feet")
        expect(page.locator("#basket")).to_have_css("opacity", "0")
