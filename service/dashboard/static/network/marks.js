// The symbols of the diagram, each about 2 across. Every state has a shape of its own, besides its colour.

import { html, svg } from "../dom.js";

const CIRCLE = "M-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0";

export const SHAPES = {
  good: CIRCLE,
  pending: CIRCLE,
  weak: "M0-1.45L1.35 .95H-1.35z",
  unobservable: "M0-1.35L1.35 0L0 1.35L-1.35 0z",
  slack: "M-1-1h2v2h-2z",
};

export const openMark = () =>
  svg(
    "g",
    { class: "open-mark" },
    svg("path", { d: CIRCLE }),
    svg("path", { class: "cross", d: "M-.4-.4L.4 .4M.4-.4L-.4 .4" }),
  );

const icon = (mark) => svg("svg", { class: "icon", viewBox: "-1.7 -1.7 3.4 3.4", "aria-hidden": true }, mark);

export const statusIcon = (status) => icon(svg("path", { class: `mark ${status}`, d: SHAPES[status] }));

export const legend = () => [
  ["good", "weak", "unobservable", "slack"].map((status) => html("li", {}, statusIcon(status), status)),
  html("li", {}, icon(openMark()), "open branch"),
];
