// The electrodes on a head seen from above, each in the colour of its verdict.

import { $, list, say, shape } from "./dom.js";
import { state } from "./link.js";
import { colourOf, verdictOf } from "./verdicts.js";

const SCALE = 96; // from Cz to Fpz, in the drawing's units
const WANTED = { C3: [-0.511, 0], Cz: [0, 0], C4: [0.511, 0] };

function electrode(name, [right, front], className, verdict) {
  const transform = `translate(${SCALE * right} ${-SCALE * front})`;
  const label = name.match(/[a-z]{1,2}(\d+|z)/i)?.[0] ?? name; // C3 of "EEG C3-REF"
  const parts = [shape("title", {}, `${name}: ${verdict}`), shape("circle", { r: 11.5 })];
  return shape("g", { class: className, transform }, ...parts, shape("text", {}, label));
}

export function showHead() {
  const { names, used, places } = state.channels;
  const isTaken = ([x, y]) => places.some((at) => at && Math.hypot(at[0] - x, at[1] - y) < 0.05);
  const missing = Object.entries(WANTED)
    .filter(([, place]) => !isTaken(place))
    .map(([name, place]) => electrode(name, place, "off missing", "put an electrode here"));
  const placed = names.flatMap((name, i) => {
    if (!places[i]) return [];
    if (!used[i]) return electrode(name, places[i], "off", "unticked");
    return electrode(name, places[i], colourOf(verdictOf(i)), verdictOf(i));
  });
  $("#electrodes").replaceChildren(...missing, ...placed);
  const unplaced = names.filter((_, i) => used[i] && !places[i]);
  const which = unplaced.length > 4 ? `${unplaced.length} channels` : list(unplaced);
  say("#unplaced", unplaced.length ? `Not named after a place, so not drawn: ${which}.` : null);
}
