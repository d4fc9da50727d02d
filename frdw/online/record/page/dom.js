// Names and messages enter the page only as text nodes.

export const $ = (selector) => document.querySelector(selector);
export const all = (selector) => [...document.querySelectorAll(selector)];
export const percent = (share) => `${Math.round(100 * share)}%`;

export const list = (names) => new Intl.ListFormat("en-GB").format(names.map(String));
export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
export const note = (kind, ...children) => make("p", `note ${kind}`, ...children);

export function when(iso) {
  const options = { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" };
  return iso ? new Date(iso).toLocaleString("en-GB", options) : "";
}

export function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/** Show an element with this text, or hide it if there is none. */
export function say(selector, text) {
  for (const element of all(selector)) {
    element.textContent = text ?? "";
    element.hidden = !text;
  }
}
