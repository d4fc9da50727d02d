// What is wrong with the signal, in words, for every screen that says so.

import { $, all, count, list, make, note, percent } from "./dom.js";
import { state } from "./link.js";

export const WIRELESS_FIX =
  "Move the receiver closer and into view of the headset, away from USB 3 ports, and charge the battery.";
const EVERY_CHANNEL_FIX =
  "Check what they share: the reference and ground electrodes, and the battery.";
const COLOURS = { good: "good", waiting: "dim", flat: "bad", railed: "bad" };

export const verdictOf = (channel) => state.verdicts?.[channel] ?? "waiting";
export const colourOf = (verdict) => COLOURS[verdict] ?? "warn";

/** A note for each fault of those of these channels that are ticked, with its fix. */
export function fixes(among) {
  const { names, used } = state.channels;
  const ticked = names.filter((_, i) => used[i]);
  return Object.entries(state.fixes).flatMap(([verdict, fix]) => {
    const faulty = names.filter((n, i) => used[i] && among.includes(n) && verdictOf(i) === verdict);
    if (verdict === "good" || !faulty.length) return [];
    const isEvery = faulty.length === ticked.length && ticked.length > 1;
    const advice = isEvery ? EVERY_CHANNEL_FIX : fix;
    const title = `${isEvery ? "All channels" : list(faulty)}: ${verdict}. `;
    const colour = colourOf(verdict);
    return note(colour === "bad" ? "bad" : "", make("strong", colour, title), advice);
  });
}

function lossNote() {
  const { n_gaps, n_lost, span_s, spoilt } = state.loss;
  const lost = `Lost packets: ${count(n_gaps, "gap")} in ${span_s} s (${count(n_lost, "sample")}). `;
  const effect = `Gaps like these spoil ${percent(spoilt)} of trials. ${WIRELESS_FIX}`;
  return note("", make("strong", "warn", lost), effect);
}

export function showLoss() {
  const { n_gaps, span_s } = state.loss;
  const none = make("p", "dim", `No packets lost in the last ${span_s} s.`);
  $("#loss").replaceChildren(n_gaps ? lossNote() : none);
}

/** Beside each Start button. */
export function showDoubts() {
  for (const place of all(".doubts")) {
    place.replaceChildren(
      ...fixes(state.channels.names),
      ...(state.loss.n_gaps ? [lossNote()] : []),
    );
  }
}
