// Step 1: a row for each channel.

import { $, all, make, say } from "./dom.js";
import { send, state } from "./link.js";
import { colourOf, fixes, verdictOf } from "./verdicts.js";

const SHOWN_S = 5;
const RANGE_UV = 50;
const NAMING =
  "Sit still. Name each channel after its electrode's place, and untick those that are not on the head.";
const NAMES_FIXED =
  "Sit still. The names are fixed, because this folder has trials under them. Untick a channel to do without it.";
let traces = [];
let drawing = false;

function channelRow(channel) {
  const input = (type, ariaLabel) => Object.assign(make("input", ""), { type, ariaLabel });
  const box = input("checkbox", `Use channel ${channel + 1}`);
  box.onchange = () => send("tick", { channel, used: box.checked });
  const name = Object.assign(input("text", `Name of channel ${channel + 1}`), { maxLength: 40 });
  name.onchange = () => {
    send("rename", { channel, name: name.value });
    name.value = state.channels.names[channel]; // until the recorder accepts the new one
    name.blur();
  };
  return make("div", "channel", box, name, make("canvas", ""), make("strong", ""));
}

export function showChannels() {
  const { names, used, fixed, motor } = state.channels;
  const rows = $("#channels").children;
  while (rows.length < names.length) $("#channels").append(channelRow(rows.length));
  names.forEach((name, i) => {
    const [box, field] = rows[i].children;
    box.checked = used[i];
    if (field !== document.activeElement || field.value === field.defaultValue) field.value = name;
    Object.assign(field, { defaultValue: name, title: name, disabled: fixed });
    rows[i].classList.toggle("unused", !used[i]);
  });
  say("#naming", fixed ? NAMES_FIXED : NAMING);
  $("#no-motor").hidden = motor;
}

export function showVerdicts() {
  all("#channels strong").forEach((cell, i) => {
    Object.assign(cell, { textContent: verdictOf(i), className: colourOf(verdictOf(i)) });
  });
  $("#fixes").replaceChildren(...fixes(state.channels.names));
}

export function addTraces(block) {
  const nShown = Math.round(SHOWN_S * state.source.trace_sfreq);
  traces = block.map((values, i) => (traces[i] ?? []).concat(values).slice(-nShown));
  if (!drawing) requestAnimationFrame(() => draw(nShown));
  drawing = true;
}

function draw(nShown) {
  drawing = false;
  all("#channels canvas").forEach((canvas, i) => {
    const width = Math.round(canvas.clientWidth * devicePixelRatio);
    const height = Math.round(canvas.clientHeight * devicePixelRatio);
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
    const pen = canvas.getContext("2d");
    pen.clearRect(0, 0, width, height);
    pen.beginPath();
    traces[i].forEach((value, at) => {
      const x = (width * (at + nShown - traces[i].length)) / nShown;
      pen.lineTo(x, (height / 2) * (1 - value / RANGE_UV));
    });
    Object.assign(pen, { strokeStyle: "#6cb6ff", lineWidth: devicePixelRatio });
    pen.stroke();
  });
}
