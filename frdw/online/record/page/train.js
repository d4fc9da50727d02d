// Step 3: what the training found.

import { $, make, percent, say } from "./dom.js";
import { state } from "./link.js";

function plan({ given, learns, n_needed }) {
  if (learns) return `The decoder ${given} learns from your cued trials.`;
  const why = given ? `The decoder ${given} cannot learn: only a filter bank can. ` : "";
  return `${why}A new decoder is trained on all trials in the folder. It needs ${n_needed} of each class.`;
}

export function showTraining() {
  const { decoder, classes } = state;
  const { outcome } = decoder;
  say("#train-plan", plan(decoder));
  say("#failure", decoder.failure);
  $("#train").disabled = decoder.busy || Math.min(...classes.n_trials) < decoder.n_needed;
  $("#train").textContent = outcome ? "Train again" : "Train";
  $("#train").className = outcome ? "" : "primary";
  $("#training").hidden = !decoder.busy;
  $("#outcome").hidden = !outcome || decoder.busy;
  if (!outcome) return;

  const above = outcome.accuracy > outcome.chance_accuracy;
  const verdict = above ? "above chance" : "no better than chance";
  say("#accuracy", `${percent(outcome.accuracy)} right: ${verdict}`);
  $("#accuracy").className = above && !outcome.artifacts.length ? "good" : "warn";
  $("#guessing").style.width = percent(outcome.chance_accuracy);
  $("#needle").style.left = percent(outcome.accuracy);
  say(
    "#against-chance",
    `${outcome.n_trials} trials, ${outcome.method}. Guessing scores about ` +
      `${percent(1 / classes.names.length)}, and with this many trials it reaches ` +
      `${percent(outcome.chance_accuracy)} by luck: only 1 time in 20 does it do better.`,
  );
  $("#artifacts").replaceChildren(...outcome.artifacts.map((text) => make("p", "note", text)));
  $("#advice").hidden = above;
  $("#notes").hidden = !outcome.notes.length;
  $("#notes ul").replaceChildren(...outcome.notes.map((text) => make("li", "dim", text)));
  say("#saved", `Saved as ${decoder.path}`);
}
