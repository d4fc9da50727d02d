// The four steps, as the recorder's state has them.

import { $, all, make, say } from "./dom.js";
import { buildGame, showDecisions, showFeedback } from "./game.js";
import { connect, send, state } from "./link.js";
import { addTraces, showChannels, showVerdicts } from "./signal.js";
import { fillScreen, showStage } from "./stage.js";
import { showTraining } from "./train.js";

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
      ...problems.map((text) => make("p", "note bad", text)),
      ...(state.warnings ?? []).map((text) => make("p", "note", text)),
    );
  }
}

function showStep() {
  for (const step of [1, 2, 3, 4]) {
    $(`#step-${step}`).hidden = step !== state.step;
    $(`nav [data-step="${step}"]`).ariaCurrent = String(step === state.step);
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
  say(".recorded", n_trials.some(Boolean) ? `Trials so far: ${counts}.` : "No trials so far.");
  showDuration();
}

function showDecoder() {
  const { path, busy } = state.decoder;
  say(
    "#using",
    path ? `With the decoder ${path}` : "There is no decoder yet. Calibrate, then train.",
  );
  $("#use button").disabled = !path || busy;
  $("#calibrate button").disabled = busy;
}

// Each view, with the parts of the state that it shows.
const VIEWS = [
  [showStep, "step"],
  [showSource, "source"],
  [showChannels, "channels", "problem"],
  [showVerdicts, "verdicts"],
  [showClasses, "classes"],
  [buildGame, "classes", "source"],
  [showDecoder, "decoder"],
  [showTraining, "decoder", "classes"],
  [showDecisions, "decisions", "score", "run"],
  [showFeedback, "bars", "decisions"],
  [showStage, "run", "flowing", "offline"],
  [showAlerts, "problem", "warnings", "flowing", "offline"],
];

for (const button of all("[data-step]")) {
  button.onclick = () => send("step", { step: Number(button.dataset.step) });
}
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
