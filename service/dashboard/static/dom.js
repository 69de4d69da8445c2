// Elements are only ever built from these, so a name from a site file or a device stays text.

const SVG = "http://www.w3.org/2000/svg";
const TOOLTIP_GAP = 14;
const TOAST_MS = 6000;

export const $ = (selector) => document.querySelector(selector);

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) => fill(document.createElementNS(SVG, tag), attributes, children);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** Like replaceChildren, but keeps the nodes that are there, and so the focus and a click that is under way. */
export function patch(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((node, position) => {
    const old = parent.childNodes[position];
    if (!old) parent.append(node);
    else if (old instanceof Element && old.nodeName === node.nodeName) {
      copyAttributes(node, old);
      patch(old, [...node.childNodes]);
    } else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function copyAttributes(from, to) {
  for (const name of to.getAttributeNames()) if (!from.hasAttribute(name)) to.removeAttribute(name);
  for (const { name, value } of from.attributes) update(to, name, value);
}

/** Setting an attribute costs a repaint even when it is the same. */
export function update(element, name, value) {
  if (element.getAttribute(name) !== value) element.setAttribute(name, value);
}

export const busLink = (id) => html("button", { class: "link", "data-select": id }, id);

export const branchLink = (id) => html("button", { class: "link", "data-show-branch": id }, id);

export const isShown = (element) => element.offsetParent !== null;

const measureScale = () => parseFloat(getComputedStyle(document.documentElement).fontSize) / 10;
let pageScale = measureScale();
addEventListener("resize", () => (pageScale = measureScale()));

/** How much the style sheet enlarges the page on a very large screen, for what is drawn by script. */
export const scale = () => pageScale;

export function showTooltip(event, title, facts) {
  const tooltip = $("#tooltip");
  const rows = present(facts.map((fact) => fact && [html("dt", {}, fact[0]), html("dd", {}, fact[1])]));
  patch(tooltip, html("strong", {}, title), html("dl", {}, rows));
  tooltip.hidden = false;
  const beside = (at, size, room) => (at + size + TOOLTIP_GAP < room ? at + TOOLTIP_GAP : at - size - TOOLTIP_GAP);
  tooltip.style.left = `${Math.max(0, beside(event.clientX, tooltip.offsetWidth, innerWidth))}px`;
  tooltip.style.top = `${Math.max(0, beside(event.clientY, tooltip.offsetHeight, innerHeight))}px`;
}

export function hideTooltip() {
  $("#tooltip").hidden = true;
}

let toastTimer;

export function toast(message) {
  Object.assign($("#toast"), { textContent: message, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("#toast").hidden = true), TOAST_MS);
}
