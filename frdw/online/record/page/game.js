// Step 4: the bars, the decisions, the score and the game.

import { $, all, make, percent, say } from "./dom.js";
import { state } from "./link.js";

const MOVE_S = 0.5;
let trial = null; // the one on the screen: its serial and label, and whether its imagery is over

const outcome = (row) => (row.status === "decided" ? row.prediction : `no command (${row.status})`);
const colour = (row) => {
  if (row.status !== "decided") return "warn";
  return row.prediction === row.label ? "good" : "bad";
};

function lane(label) {
  const { names } = state.classes;
  return label ? `${(100 * (names.indexOf(label) + 0.5)) / names.length}%` : "50%";
}

export function buildGame() {
  const { names } = state.classes;
  const track = () => make("div", "track", make("div", "fill"), make("div", "threshold"));
  $("#bars").replaceChildren(...names.map((name) => make("div", "column", track(), name)));
  $("#lanes").replaceChildren(...names.map((name) => make("div", "", name)));
  $("#game").style.setProperty("--move", `${MOVE_S / state.source.speed}s`);
}

export function follow(current) {
  trial = current;
  showFeedback();
}

export function showFeedback() {
  const { bars } = state;
  const values = trial && bars?.serial === trial.serial ? bars.values : null;
  all("#bars .track").forEach(({ children: [fill, threshold] }, i) => {
    fill.style.height = percent(values?.[i] ?? 0);
    threshold.hidden = !bars?.tau;
    threshold.style.bottom = percent(bars?.tau ?? 0);
  });
  const last = state.decisions?.at(-1);
  const row = trial && last?.serial === trial.serial ? last : null;
  $("#decision").replaceChildren(row ? make("span", colour(row), `Decision: ${outcome(row)}`) : "");
  const moving = Boolean(trial?.over);
  $("#game").classList.toggle("waiting", !moving);
  $("#star").classList.toggle("fallen", moving);
  $("#star").style.left = lane(moving && trial.label);
  $("#basket").style.left = lane(moving && row?.status === "decided" && row.prediction);
}

export function showDecisions() {
  const { score } = state;
  const rows = state.decisions ?? [];
  const body = $("#decisions");
  if (rows.length < body.rows.length) body.replaceChildren();
  for (const row of rows.slice(body.rows.length)) {
    const cells = [row.trial, row.label, make("span", colour(row), outcome(row))];
    cells.push(row.confidence?.toFixed(2) ?? "", `${row.window_s.toFixed(2)} s`);
    body.append(make("tr", "", ...cells.map((cell) => make("td", "", cell))));
  }
  $("#results").hidden = !rows.length;
  const caught =
    score && `Caught ${score.n_right} of ${score.n} (${percent(score.n_right / score.n)})`;
  say(".score", state.run?.kind === "calibrate" ? null : caught);
}
