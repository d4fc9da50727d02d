// Step 4: the bars, the decisions and the game.

import { $, all, make, percent } from "./dom.js";
import { state } from "./link.js";

const MOVE_S = 0.4;
let trial = null; // the one on the screen: its serial and label, and whether its imagery is over

const isCommand = (row) => row?.status === "decided";
const outcome = (row) => (isCommand(row) ? row.prediction : `no command: ${row.reason}`);
const colour = (row) => {
  if (!isCommand(row)) return "warn";
  return row.prediction === row.label ? "good" : "bad";
};

function lane(label) {
  const { names } = state.classes;
  return label ? `${(100 * (names.indexOf(label) + 0.5)) / names.length}%` : "50%";
}

export function buildGame() {
  const { names } = state.classes;
  const track = () => make("div", "track", make("div", "fill"), make("div", "threshold"));
  $("#bars").replaceChildren(
    ...names.flatMap((name) => [make("div", "name", name), track()]),
    Object.assign(make("div", ""), { id: "threshold-label" }),
  );
  $("#lanes").replaceChildren(...names.map((name) => make("div", "lane", make("span", "", name))));
  $("#game").style.setProperty("--move", `${MOVE_S / state.source.speed}s`);
  showFeedback();
}

export function follow(current) {
  trial = current;
  showFeedback();
}

export function showFeedback() {
  const { bars } = state;
  const values = trial && bars?.serial === trial.serial ? bars.values : null;
  const tau = percent(bars?.tau ?? 0);
  all("#bars .track").forEach(({ children: [fill, threshold] }, i) => {
    fill.style.width = percent(values?.[i] ?? 0);
    threshold.hidden = !bars?.tau;
    threshold.style.left = tau;
  });
  $("#threshold-label").textContent = bars?.tau ? `threshold: ${tau} sure` : "";
  $("#threshold-label").style.marginLeft = tau;

  const last = state.decisions?.at(-1);
  const row = trial && last?.serial === trial.serial ? last : null;
  const said = row && `${isCommand(row) ? "Decision: " : ""}${outcome(row)}`;
  $("#decision").replaceChildren(row ? make("span", colour(row), said) : "");
  const moving = Boolean(trial?.over);
  $("#game").classList.toggle("waiting", !moving);
  $("#star").classList.toggle("fallen", moving);
  $("#star").style.left = lane(moving && trial.label);
  $("#basket").style.left = lane(moving && isCommand(row) && row.prediction);
  // Without a command there is no basket, or it would catch a star in the middle lane.
  $("#basket").classList.toggle("away", moving && !isCommand(row));
  all(".lane").forEach((element, i) => {
    const isTarget = moving && Boolean(row) && state.classes.names[i] === trial.label;
    element.classList.toggle("caught", isTarget && colour(row) === "good");
    element.classList.toggle("missed", isTarget && colour(row) !== "good");
  });
}

export function showDecisions() {
  const rows = state.decisions ?? [];
  const body = $("#decisions");
  if (rows.length < body.rows.length) body.replaceChildren();
  for (const row of rows.slice(body.rows.length)) {
    const cells = [row.trial, row.label, make("span", colour(row), outcome(row))];
    cells.push(row.confidence?.toFixed(2) ?? "", `${row.window_s.toFixed(2)} s`);
    body.append(make("tr", "", ...cells.map((cell) => make("td", "", cell))));
  }
  $("#results").hidden = !rows.length;
}
