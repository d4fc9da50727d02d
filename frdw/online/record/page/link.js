// The socket to the recorder: its state, and its clock.

const REPLACED = 4000;
const N_PINGS = 20;

export const state = {};
let socket;
let pongs = [];

export function send(action, fields = {}) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify({ do: action, ...fields }));
}

export const knowsTheTime = () => pongs.length >= N_PINGS;

/** A time of performance.now() on the recorder's clock, by the quickest recent round trip. */
export function recorderTime(ms) {
  return ms / 1000 + pongs.reduce((a, b) => (b.tripMs < a.tripMs ? b : a)).offset;
}

const ping = () => send("ping", { sent: performance.now() });

function heard({ sent, time }) {
  const now = performance.now();
  pongs = [...pongs.slice(1 - N_PINGS), { tripMs: now - sent, offset: time - (sent + now) / 2000 }];
  if (!knowsTheTime()) ping();
}

/** `onChange` gets the keys of the state that changed. `state.offline` says why it is not connected. */
export function connect(onChange, onTraces) {
  socket = new WebSocket(`ws://${location.host}${location.pathname.replace(/[^/]*$/, "socket")}`);
  const pinging = setInterval(ping, 500);
  pongs = [];
  socket.onopen = ping;
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    if (message.pong) return heard(message.pong);
    const changed = state.offline ? { ...message.state, offline: null } : message.state;
    Object.assign(state, changed);
    onChange(new Set(Object.keys(changed)));
    message.traces.forEach(onTraces);
  };
  socket.onclose = ({ code }) => {
    clearInterval(pinging);
    state.offline =
      code === REPLACED
        ? "This page is open in another tab. Reload it to go on here."
        : "The recorder does not answer. What it recorded is saved. If it has stopped, start it " +
          "again with the same --out, and open the new address.";
    onChange(new Set(["offline"]));
    if (code !== REPLACED) setTimeout(() => connect(onChange, onTraces), 2000);
  };
}
