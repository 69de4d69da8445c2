// The symbols of the diagram, each about 2 across. Every state has a shape of its own, besides its colour.
// A bus with no PMU has the same shape, hollow.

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

export const legend = ({ buses, ties }) => [
  ["good", "weak", "unobservable", "slack"].map((status) => html("li", {}, statusIcon(status), status)),
  buses.some((bus) => !bus.metered) && html("li", {}, icon(svg("path", { class: "mark hollow", d: CIRCLE })), "no PMU"),
  ties.length > 0 &&
    html("li", {}, icon(svg("path", { class: "tie-icon", d: "M-1.6 0H1.4M.5-.8L1.4 0L.5 .8" })), "tie"),
  html("li", {}, icon(openMark()), "open branch"),
];
