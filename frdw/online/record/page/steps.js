// The navigation. Each step is an entry in the browser's history, so that Back goes back a step.

import { $, all } from "./dom.js";
import { send, state } from "./link.js";
import { pause } from "./stage.js";

const STEPS = [1, 2, 3, 4];
const tab = (step) => $(`nav [data-step="${step}"]`);

export function showStep() {
  for (const step of STEPS) {
    $(`#step-${step}`).hidden = step !== state.step;
    tab(step).ariaCurrent = String(step === state.step);
  }
  if (history.state === null) history.replaceState(state.step, "");
  else if (history.state !== state.step) history.pushState(state.step, "");
}

export function showDone() {
  const { verdicts, dead, classes, decoder, runs } = state;
  const done = [
    Boolean(verdicts) && !dead.length && (state.step > 1 || classes.n_trials.some(Boolean)),
    Math.min(...classes.n_trials) >= decoder.n_needed,
    Boolean(decoder.outcome) && !decoder.outdated,
    runs.some((run) => run.score),
  ];
  for (const step of STEPS) tab(step).classList.toggle("done", done[step - 1]);
}

for (const button of all("[data-step]")) {
  button.onclick = () => send("step", { step: Number(button.dataset.step) });
}
window.addEventListener("popstate", ({ state: step }) => {
  if (state.run) {
    history.pushState(state.step, "");
    pause();
  } else if (step) {
    send("step", { step });
  }
});
