// The four steps, as the recorder's state has them.

import { $, all, list, note, say } from "./dom.js";
import { buildGame, showDecisions, showFeedback } from "./game.js";
import { showHead } from "./head.js";
import { connect, send, state } from "./link.js";
import { showHistory, showScore } from "./scores.js";
import { addTraces, showChannels, showVerdicts } from "./signal.js";
import { fillScreen, showStage } from "./stage.js";
import { showDone, showStep } from "./steps.js";
import { showRuns, showTraining } from "./train.js";
import { showDoubts, showLoss } from "./verdicts.js";

const TRIAL_S = 7.75; // on average

const classNames = () =>
  all("#classes input")
    .map((field) => field.value.trim())
    .filter(Boolean);

function showAlerts() {
  const silent = state.flowing === false && "No EEG is arriving. Check the amplifier.";
  const problems = state.offline ? [state.offline] : [state.problem, silent].filter(Boolean);
  for (const place of all("#alerts, #stage-alerts")) {
    place.replaceChildren(
      ...problems.map((text) => note("bad", text)),
      ...(state.warnings ?? []).map((text) => note("", text)),
    );
  }
}

function showSource() {
  const { title, sfreq, speed, folder, synthetic } = state.source;
  const pace = speed === 1 ? "" : `, ${speed} times as fast`;
  say("#source", `The ${title}, ${sfreq} Hz${pace}. Folder: ${folder}`);
  for (const label of all(".synthetic")) label.hidden = !synthetic;
}

function showDuration() {
  const nTrials = $("#calibrate").each.value * classNames().length;
  say("#duration", `${nTrials} trials, about ${Math.ceil((nTrials * TRIAL_S) / 60)} min`);
}

function showClasses() {
  const { names, n_trials, fixed } = state.classes;
  all("#classes input").forEach((field, i) => {
    Object.assign(field, { value: names[i] ?? "", disabled: fixed, hidden: fixed && !names[i] });
  });
  const counts = names.map((name, i) => `${name} ${n_trials[i]}`).join(", ");
  say(
    ".recorded",
    n_trials.some(Boolean) ? `Usable trials so far: ${counts}.` : "No usable trials so far.",
  );
  showDuration();
}

function showDecoder() {
  const { path, busy, unticked, skipped, outdated } = state.decoder;
  const older = outdated ? ". The trials or channels have changed since it was trained." : "";
  const none = "There is no decoder yet. Calibrate, then train.";
  say("#using", path ? `With the decoder ${path}${older}` : none);
  const damaged = `Damaged, and skipped: ${list(skipped)}. Train again to make a new decoder.`;
  say(".skipped", skipped.length ? damaged : null);
  const unfit = `This decoder needs ${list(unticked)}. Tick again under Signal, or train a new decoder.`;
  say("#unfit", unticked.length ? unfit : null);
  $("#use button").disabled = !path || busy || unticked.length > 0;
  $("#calibrate button").disabled = busy;
}

// Each view, with the parts of the state that it shows.
const VIEWS = [
  [showStep, "step"],
  [showDone, "step", "verdicts", "dead", "classes", "decoder", "runs"],
  [showSource, "source"],
  [showChannels, "channels", "problem"],
  [showVerdicts, "verdicts", "channels"],
  [showHead, "verdicts", "channels"],
  [showLoss, "loss"],
  [showDoubts, "verdicts", "channels", "loss"],
  [showClasses, "classes"],
  [buildGame, "classes", "source"],
  [showDecoder, "decoder"],
  [showTraining, "decoder", "classes"],
  [showRuns, "runs", "channels"],
  [showDecisions, "decisions"],
  [showScore, "score"],
  [showHistory, "runs"],
  [showFeedback, "bars", "decisions"],
  [showStage, "run", "flowing", "offline", "dead", "verdicts"],
  [showAlerts, "problem", "warnings", "flowing", "offline"],
];

for (const form of all("form")) {
  form.onsubmit = (event) => {
    event.preventDefault();
    fillScreen();
    send(form.id, { n_each: Number(form.each.value), classes: classNames() });
  };
}
$("#calibrate").oninput = showDuration;
$("#train").onclick = () => send("train");

connect((changed) => {
  for (const [view, ...keys] of VIEWS) if (keys.some((key) => changed.has(key))) view();
}, addTraces);
