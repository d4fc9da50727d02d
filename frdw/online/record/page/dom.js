// Names and messages enter the page only as text nodes.

export const $ = (selector) => document.querySelector(selector);
export const all = (selector) => [...document.querySelectorAll(selector)];
export const percent = (share) => `${Math.round(100 * share)}%`;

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
