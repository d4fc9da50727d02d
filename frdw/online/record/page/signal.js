// Step 1: a row for each channel.

import { $, all, make } from "./dom.js";
import { send, state } from "./link.js";

const SHOWN_S = 5;
const RANGE_UV = 50;
let traces = [];
let drawing = false;

const boxes = () => all('#channels input[type="checkbox"]');
const names = () => all('#channels input[type="text"]');

function input(type, label) {
  const element = Object.assign(make("input", ""), { type, ariaLabel: label, maxLength: 40 });
  element.onchange = () =>
    send("channels", { names: names().map((n) => n.value), used: boxes().map((b) => b.checked) });
  return element;
}

export function showChannels() {
  const { channels } = state;
  const body = $("#channels");
  while (body.rows.length < channels.names.length) {
    const n = body.rows.length + 1;
    const cells = [input("checkbox", `Use channel ${n}`), input("text", `Name of channel ${n}`)];
    body.append(
      make("tr", "", ...[...cells, make("canvas", ""), ""].map((c) => make("td", "", c))),
    );
  }
  names().forEach((field, i) => {
    if (field !== document.activeElement) field.value = channels.names[i];
    field.disabled = channels.fixed;
  });
  boxes().forEach((box, i) => {
    box.checked = channels.used[i];
    body.rows[i].className = box.checked ? "" : "unused";
  });
  $("#no-motor").hidden = channels.motor;
}

export function showVerdicts() {
  all("#channels td:last-child").forEach((cell, i) => {
    const [verdict, fix] = state.verdicts?.[i] ?? ["waiting", ""];
    const colour = { good: "good", waiting: "dim", flat: "bad", railed: "bad" }[verdict] ?? "warn";
    cell.replaceChildren(make("strong", colour, verdict), make("small", "", fix));
  });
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
