// The full-screen trials. The recorder says which is next; this page times it and dates its cue.

import { $, make, say } from "./dom.js";
import { follow } from "./game.js";
import { knowsTheTime, recorderTime, send, state } from "./link.js";

const PAUSES = {
  pause: ["Paused", "A trial that was cut short will be shown again."],
  break: ["Take a break", "Move, blink and breathe. Go on when you are ready."],
  signal: ["The EEG stopped", "Check the amplifier. What was recorded is saved."],
  offline: ["Not connected", ""],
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
    draw("rest", "rest");
    follow({ serial, label, over: true });
    if (pauseWanted) send("pause");
    if (!(await after(sleep(ms(rest_s))))) return;
  }
}

/** A trial on the screen is finished first. */
function pause() {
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
  say("#count", `${run.n_done} of ${run.n_total} trials`);
  $("#paused").hidden = !reason;
  $("#centre").hidden = Boolean(reason);
  $("#pause").disabled = Boolean(reason) || pauseWanted;
  $("#feedback").hidden = $("#game").hidden = run.kind !== "use" || Boolean(reason);
  if (reason) {
    say("#paused h1", PAUSES[reason][0]);
    say("#paused p", PAUSES[reason][1]);
    $("#resume").disabled = !state.flowing || reason === "offline";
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
