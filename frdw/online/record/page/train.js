// Step 3: what the training found.

import { $, all, count, list, make, note, percent, say, when } from "./dom.js";
import { send, state } from "./link.js";
import { showScale } from "./scores.js";

function plan({ given, given_lacks, learns, n_needed }) {
  if (learns) return `The decoder ${given} learns from your cued trials.`;
  let why = "";
  if (given_lacks.length) why = `The decoder ${given} cannot learn without ${list(given_lacks)}. `;
  else if (given) why = `The decoder ${given} cannot learn: only a filter bank can. `;
  return `${why}A new decoder is trained on the ticked runs. It needs ${n_needed} usable trials of each class.`;
}

function runRow(run) {
  const box = Object.assign(make("input", ""), {
    type: "checkbox",
    ariaLabel: `Train on run ${run.number}`,
    checked: run.included,
    disabled: !run.fits,
    onchange: () => send("include", { run: run.number, included: box.checked }),
  });
  const faults = Object.entries(run.faults).map(([fault, n]) => `${fault}: ${n}`);
  let holds = [count(run.n_usable, "usable trial"), ...faults].join("; ");
  if (run.damaged) holds = "Its files are damaged.";
  else if (!run.fits) holds = "It has other channel names or classes.";
  const title = `Run ${run.number}, ${run.score ? "a game" : "calibration"}`;
  const text = [title, make("small", "", when(run.started)), make("small", "", holds)];
  return make("label", run.included ? "run" : "run unused", box, make("div", "", ...text));
}

export function showRuns() {
  const focused = all("#runs input").indexOf(document.activeElement);
  $("#runs").replaceChildren(...state.runs.map(runRow));
  all("#runs input")[focused]?.focus();
  $("#runs-panel").hidden = !state.runs.length;
  const notes = Object.entries(state.channels.unticked_in).map(([name, runs]) => {
    const which = `${runs.length > 1 ? "runs" : "run"} ${list(runs)}`;
    return note(
      "",
      `${name} is not trained on: it was unticked in ${which}. To use it, leave out ${which}.`,
    );
  });
  $("#untrained").replaceChildren(...notes);
}

export function showTraining() {
  const { decoder, classes } = state;
  const { outcome, outdated } = decoder;
  say("#train-plan", plan(decoder));
  say("#failure", decoder.failure);
  $("#train").disabled = decoder.busy || Math.min(...classes.n_trials) < decoder.n_needed;
  $("#train").textContent = outcome ? "Train again" : "Train";
  $("#train").className = outcome && !outdated ? "" : "primary";
  $("#go-use").className = outdated ? "" : "primary";
  $("#outdated").hidden = !outdated;
  $("#training").hidden = !decoder.busy;
  $("#outcome").hidden = !outcome || decoder.busy;
  if (!outcome) return;

  const above = outcome.accuracy > outcome.chance_accuracy;
  const verdict = above ? "above chance" : "no better than chance";
  say("#accuracy", `${percent(outcome.accuracy)} right: ${verdict}`);
  const colour = above && !outcome.artifacts.length ? "good" : "warn";
  $("#accuracy").className = outdated ? "dim" : colour;
  showScale($("#scale"), outcome.accuracy, outcome.chance_accuracy);
  say(
    "#against-chance",
    `${outcome.n_trials} trials, ${outcome.method}. Guessing scores about ` +
      `${percent(1 / classes.names.length)}, and with this many trials it reaches ` +
      `${percent(outcome.chance_accuracy)} by luck: only 1 time in 20 does it do better.`,
  );
  $("#artifacts").replaceChildren(...outcome.artifacts.map((text) => note("", text)));
  $("#advice").hidden = above;
  $("#notes").hidden = !outcome.notes.length;
  $("#notes ul").replaceChildren(...outcome.notes.map((text) => make("li", "", text)));
  say("#saved", `Saved as ${decoder.path}`);
}
