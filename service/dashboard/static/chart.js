// Lines over time. A line breaks at a gap of the data and at a value that is not known.

import { html, patch, scale, svg } from "./dom.js";
import { shortTime } from "./time.js";

const PAD = { left: 48, right: 16, top: 16, bottom: 22 };
const LABEL_PIXELS = 28;

/**
 * Draws into `view`. Each of `lines` is a list of [milliseconds, value]. `gaps` are the API's, and `marks` are
 * {time, label}. The vertical axis spans at least `leastRange` of the largest value, so that noise looks like noise.
 */
export function drawChart(view, { name, lines, gaps = [], marks = [], cursor = null, leastRange = 0.1, empty }) {
  const known = lines.flat().filter(([, value]) => value != null);
  if (!known.length) return patch(view, html("p", { class: "empty" }, empty));
  const extent = (axis) => ["min", "max"].map((end) => Math[end](...known.map((point) => point[axis])));
  const [[first, last], ticks] = [extent(0), roundTicks(...extent(1), leastRange)];
  const [left, right] = [PAD.left * scale(), view.clientWidth - PAD.right * scale()];
  const [top, bottom] = [PAD.top * scale(), view.clientHeight - PAD.bottom * scale()];
  const x = (time) => right - ((right - left) * (last - time)) / (last - first || 1);
  const y = (value) => bottom - ((bottom - top) * (value - ticks[0])) / (ticks.at(-1) - ticks[0]);
  const isShown = (time) => time >= first && time <= last;
  const spans = gaps.map(({ since, until }) => [Date.parse(since), Date.parse(until)]);
  const shown = marks.filter(({ time }) => isShown(time));
  const hasRoom = (k) => k === shown.length - 1 || x(shown[k + 1].time) - x(shown[k].time) > LABEL_PIXELS * scale();
  const [lastTime, lastValue] = lines[0].at(-1) ?? [];
  const caption = view.clientHeight - 5 * scale();
  patch(
    view,
    svg(
      "svg",
      { class: "chart", role: "img", "aria-label": name },
      spans
        .filter(([since, until]) => since < last && until > first)
        .map(([since, until]) => [x(Math.max(since, first)), x(Math.min(until, last))])
        .map(([from, to]) => svg("path", { class: "gap", d: `M${from},${top}H${to}V${bottom}H${from}z` })),
      ticks.map((tick) => [
        svg("path", { class: "rule", d: `M${left},${y(tick)}H${right}` }),
        svg(
          "text",
          { class: "end", x: left - 6, y: y(tick) + 4 },
          String(Number(tick.toPrecision(5))).replace("-", "−"),
        ),
      ]),
      svg("text", { x: left, y: caption }, shortTime(first, last)),
      svg("text", { class: "end", x: right, y: caption }, shortTime(last, last)),
      shown.map(({ time, label }, k) => [
        svg("path", { class: "trip", d: `M${x(time)},${top}V${bottom}` }),
        hasRoom(k) && svg("text", { class: "trip-label", x: x(time), y: top - 4 }, label),
      ]),
      lines.map((points, k) => svg("path", { class: `trend line-${k}`, d: pathOf(points, spans, x, y) })),
      cursor !== null && isShown(cursor) && svg("path", { class: "cursor", d: `M${x(cursor)},${top}V${bottom}` }),
      lines.length === 1 &&
        lastValue != null &&
        svg("circle", { class: "now", cx: x(lastTime), cy: y(lastValue), r: 3.5 }),
    ),
  );
}

function pathOf(points, gaps, x, y) {
  return points
    .map(([time, value], k) => {
      if (value == null) return "";
      const [before, earlier] = points[k - 1] ?? [];
      const joins = earlier != null && !gaps.some(([since, until]) => since >= before && until <= time);
      return `${joins ? "L" : "M"}${x(time).toFixed(1)},${y(value).toFixed(1)}${joins ? "" : "h0"}`;
    })
    .join("");
}

/** A few round values that span `low` to `high`, and do not go below zero unless the values do. */
function roundTicks(low, high, leastRange) {
  const range = Math.max(high - low, leastRange * Math.max(-low, high)) || 1;
  const power = 10 ** Math.floor(Math.log10(range / 3));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= range / 3);
  const from = Math.max(low < 0 ? -Infinity : 0, Math.floor((low + high - range) / 2 / step));
  const to = Math.ceil((low + high + range) / 2 / step);
  return Array.from({ length: to - from + 1 }, (_, k) => (from + k) * step);
}
