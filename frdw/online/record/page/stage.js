// The full-screen trials. The recorder says which is next; this page times it and dates its cue.

import { $, count, list, make, say } from "./dom.js";
import { follow } from "./game.js";
import { knowsTheTime, recorderTime, send, state } from "./link.js";
import { fixes, WIRELESS_FIX } from "./verdicts.js";

const BETWEEN_TRIALS = "· · ·"; // not a word, for any word may be a class
const FAULTS = {
  "lost samples": "Samples were lost",
  "flat or railed": "A channel was flat or railed",
  "cut short": "It was cut short",
};
let playing = null; // the loop that may draw; any other ends at its next wait
let inTrial = false;
let pauseWanted = false;

const sleep = (ms) => new Promise((wake) => setTimeout(wake, ms));
const frame = () => new Promise(requestAnimationFrame);
const draw = (phase, text) => $("#centre").replaceChildren(make("div", phase, text));

async function play() {
  const own = {};
  playing = own;
  const after = async (waiting) => {
    await waiting;
    return playing === own;
  };
  const ms = (seconds) => (1000 * seconds) / state.source.speed;
  const until = (time) => after(sleep(time - performance.now()));
  let shown = null;

  draw("rest", "get ready");
  follow(null);
  if (!(await after(sleep(ms(2))))) return;
  for (;;) {
    while (state.run.serial === shown || state.run.label === null || !knowsTheTime()) {
      if (!(await after(sleep(10)))) return;
    }
    const { serial, label, cross_s, cue_s, imagery_s, rest_s } = state.run;
    shown = serial;
    follow(null);
    draw("cross", "+");
    showRepeat();
    if (!(await after(sleep(ms(cross_s)))) || !(await after(frame()))) return;
    inTrial = true;
    draw("cue", label);
    // What is drawn in one frame reaches the screen as the next begins.
    const drawnAt = await frame();
    if (playing !== own) return;
    send("shown", { serial, time: recorderTime(drawnAt) });
    follow({ serial, label });
    if (!(await until(drawnAt + ms(cue_s)))) return;
    $("#centre div").className = "imagery";
    if (!(await until(drawnAt + ms(imagery_s)))) return;
    send("ended", { serial });
    inTrial = false;
    draw("rest", BETWEEN_TRIALS);
    follow({ serial, label, over: true });
    showRepeat();
    if (pauseWanted) send("pause");
    if (!(await after(sleep(ms(rest_s))))) return;
  }
}

/** A trial on the screen is finished first. */
export function pause() {
  if (!playing) return;
  pauseWanted = true;
  $("#pause").disabled = true;
  if (!inTrial) send("pause");
}

export function fillScreen() {
  document.documentElement.requestFullscreen?.().catch(() => {}); // then the window will do
}

function resume() {
  fillScreen();
  send("resume");
}

/** A heading and a text. They follow the signal, which may have changed since the run paused. */
function whyPaused(reason) {
  if (reason === "offline") return ["Not connected", ""];
  if (!state.flowing)
    return ["The EEG stopped", "Check the amplifier. What was recorded is saved."];
  if (state.dead.length) {
    const which = state.dead.length > 4 ? count(state.dead.length, "channel") : list(state.dead);
    const advice = "To do without a channel, end this run and untick it under Signal.";
    return [`No signal from ${which}`, `The run can go on when that is fixed. ${advice}`];
  }
  const fault = state.run.last_fault;
  const fix = fault === "lost samples" ? WIRELESS_FIX : "Press the electrodes down.";
  return {
    pause: ["Paused", "A trial that was cut short will be shown again."],
    break: ["Take a break", "Move, blink and breathe. Go on when you are ready."],
    signal: ["The EEG is back", "Go on when you are ready."],
    channels: ["The signal is back", "Go on when you are ready."],
    unusable: ["The last trials were not usable", `${FAULTS[fault] ?? "It failed"}. ${fix}`],
  }[reason];
}

/** Only between trials, when the eyes may move. */
function showRepeat() {
  const { last_fault, paused } = state.run;
  const due = last_fault && !paused && $("#centre .rest");
  say("#repeated", due && `${FAULTS[last_fault]}, so that trial will come again.`);
}

export function showStage() {
  const { run } = state;
  const reason = state.offline ? "offline" : run?.paused;
  $("#stage").hidden = !run;
  for (const behind of ["header", "main"]) $(behind).inert = Boolean(run);
  if (!run || reason) {
    playing = null;
    inTrial = pauseWanted = false;
  }
  if (!run) {
    if (document.fullscreenElement) document.exitFullscreen();
    return;
  }
  Object.assign($("#progress"), { max: run.n_total, value: run.n_done });
  const repeated = run.n_repeated ? `, ${run.n_repeated} repeated` : "";
  say("#count", `${run.n_done} of ${run.n_total} trials${repeated}`);
  showRepeat();
  $("#paused").hidden = !reason;
  $("#centre").hidden = Boolean(reason);
  $("#pause").disabled = Boolean(reason) || pauseWanted;
  $("#stage-score").hidden = run.kind !== "use";
  for (const part of ["#bars", "#decision", "#game"]) {
    $(part).hidden = run.kind !== "use" || Boolean(reason);
  }
  if (reason) {
    const [heading, text] = whyPaused(reason);
    say("#paused h1", heading);
    say("#why", text);
    $("#pause-fixes").replaceChildren(...(reason === "offline" ? [] : fixes(state.dead)));
    $("#resume").disabled = !state.flowing || reason === "offline" || state.dead.length > 0;
    $("#finish").disabled = reason === "offline";
  } else if (!playing) {
    play();
  }
}

$("#pause").onclick = pause;
$("#resume").onclick = resume;
$("#finish").onclick = () => send("finish");
document.addEventListener("keydown", (event) => {
  if (!state.run || event.code !== "Space" || event.repeat || event.target === $("#finish")) return;
  event.preventDefault();
  (playing ? pause : resume)();
});
document.addEventListener("fullscreenchange", () => document.fullscreenElement || pause());
// Nobody sees the cues of a hidden page.
document.addEventListener("visibilitychange", () => document.hidden && playing && send("pause"));
