// Accuracies beside what guessing reaches: of a training, of this game, and of earlier games.

import { $, all, make, percent, say, when } from "./dom.js";
import { state } from "./link.js";

const caught = ({ n_right, n }) => `Caught ${n_right} of ${n} (${percent(n_right / n)})`;
const beatsChance = ({ n_right, n, chance_accuracy }) => n_right > Math.round(n * chance_accuracy);

export function showScale(scale, accuracy, chanceAccuracy) {
  const [guessing, needle] = [make("span", "guessing", "guessing"), make("span", "needle")];
  guessing.style.width = percent(chanceAccuracy);
  needle.style.left = percent(accuracy);
  scale.replaceChildren(guessing, needle);
  return scale;
}

export function showScore() {
  const { score } = state;
  say(".score", score && caught(score));
  for (const scale of all(".game-scale")) {
    scale.hidden = !score;
    if (score) showScale(scale, score.n_right / score.n, score.chance_accuracy);
  }
  say(
    "#game-chance",
    score &&
      `That is ${beatsChance(score) ? "above" : "no better than"} chance: guessing catches up to ` +
        `${Math.round(score.n * score.chance_accuracy)} by luck, and more only 1 time in 20.`,
  );
}

export function showHistory() {
  const games = state.runs.filter((run) => run.score).reverse();
  $("#history-panel").hidden = !games.length;
  $("#history").replaceChildren(
    ...games.map(({ number, started, score }) =>
      make(
        "div",
        "game",
        make("span", beatsChance(score) ? "good" : "", caught(score)),
        make("small", "", `Run ${number}, ${when(started)}`),
        showScale(make("div", "scale"), score.n_right / score.n, score.chance_accuracy),
      ),
    ),
  );
}
