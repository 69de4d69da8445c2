// The Jacobian's smallest singular value over time, with the switchings marked.

import { $, busLink, html, patch, svg } from "../dom.js";
import { timeOfDay } from "../format.js";

const PAD = { left: 48, right: 16, top: 16, bottom: 22 };
const LEAST_RANGE = 0.1; // as a share of the margin, so that noise does not look like a slide
const LABEL_PIXELS = 28;

export function renderStability({ stability, alerts }) {
  const view = $("#stability .view");
  const points = (stability?.trend ?? []).filter(({ time }) => time < stability.time).concat(stability ?? []);
  patch(
    view,
    stability
      ? chart(points, alerts, view)
      : html("p", { class: "empty" }, "The margin appears with the first estimate."),
  );
  const weakest = stability?.weakest_buses.slice(0, 5).map(({ bus }) => busLink(bus)) ?? [];
  const notes = stability?.notes.map((note) => html("span", { class: "note", title: note }, note));
  patch($("#stability .legend"), weakest.length > 0 && html("span", {}, "Weakest buses", weakest), notes);
}

function chart(points, alerts, { clientWidth: width, clientHeight: height }) {
  const values = points.map((point) => point.min_singular_value);
  const [first, last] = [points[0].time, points.at(-1).time];
  const ticks = roundTicks(Math.min(...values), Math.max(...values));
  const [left, right, top, bottom] = [PAD.left, width - PAD.right, PAD.top, height - PAD.bottom];
  const x = (time) =>
    right - ((right - left) * (Date.parse(last) - Date.parse(time))) / (Date.parse(last) - Date.parse(first) || 1);
  const y = (value) => bottom - ((bottom - top) * (value - ticks[0])) / (ticks.at(-1) - ticks[0]);
  const line = `M${points.map((point, k) => [x(point.time), y(values[k])]).join("L")}`;
  const trips = alerts.filter(({ kind, time }) => kind === "branch_opened" && time >= first && time <= last);
  const hasRoom = (k) => k === trips.length - 1 || x(trips[k + 1].time) - x(trips[k].time) > LABEL_PIXELS;
  return svg(
    "svg",
    { role: "img", "aria-label": "The stability margin over time" },
    ticks.map((tick) => [
      svg("path", { class: "rule", d: `M${left},${y(tick)}H${right}` }),
      svg("text", { class: "end", x: left - 6, y: y(tick) + 4 }, String(Number(tick.toPrecision(4)))),
    ]),
    svg("text", { x: left, y: height - 5 }, timeOfDay(first)),
    svg("text", { class: "end", x: right, y: height - 5 }, timeOfDay(last)),
    trips.map(({ time, branch }, k) => [
      svg("path", { class: "trip", d: `M${x(time)},${top}V${bottom}` }),
      hasRoom(k) && svg("text", { class: "trip-label", x: x(time), y: top - 4 }, branch),
    ]),
    svg("path", { class: "area", d: `${line}V${bottom}H${x(first)}z` }),
    svg("path", { class: "trend", d: line }),
    svg("circle", { class: "now", cx: right, cy: y(values.at(-1)), r: 3.5 }),
  );
}

/** A few round values that span `low` to `high`. */
function roundTicks(low, high) {
  const range = Math.max(high - low, LEAST_RANGE * high) || 1;
  const power = 10 ** Math.floor(Math.log10(range / 3));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= range / 3);
  const from = Math.max(0, Math.floor((low + high - range) / 2 / step));
  const to = Math.ceil((low + high + range) / 2 / step);
  return Array.from({ length: to - from + 1 }, (_, k) => (from + k) * step);
}
