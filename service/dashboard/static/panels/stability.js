// The Jacobian's smallest singular value over time, with the switchings marked.

import { get } from "../api.js";
import { drawChart } from "../chart.js";
import { $, busLink, html, patch } from "../dom.js";
import { iso } from "../time.js";

const FRESH_MS = 5000;

export function renderStability(feed) {
  const { stability, alerts } = feed;
  drawChart($("#stability .view"), {
    name: "The stability margin over time",
    lines: [points(feed).map(({ time, min_singular_value }) => [Date.parse(time), min_singular_value])],
    gaps: feed.gaps,
    marks: alerts
      .filter(({ kind }) => kind === "branch_opened")
      .map(({ time, branch }) => ({ time: Date.parse(time), label: branch })),
    cursor: feed.shownAt,
    empty: "The margin appears with the first estimate.",
  });
  const weakest = stability?.weakest_buses.slice(0, 5).map(({ bus }) => busLink(bus)) ?? [];
  const notes = stability?.notes.map((note) => html("span", { class: "note", title: note }, note));
  patch($("#stability .legend"), weakest.length > 0 && html("span", {}, "Weakest buses", weakest), notes);
}

/** The history over the slider's span, and in the present the newer live values after it. */
function points(feed) {
  const [view, live] = [feed.view(), feed.shownAt === null ? feed.stability : null];
  const span = view && `since=${iso(view.since)}&until=${iso(view.until)}`;
  const version = `${feed.spanMs} ${feed.viewEnd}`;
  const answer =
    view && feed.questions.ask("margins", "", () => get(`v1/stability/history?${span}`), FRESH_MS, version);
  const stored = answer?.value?.points.filter(({ time }) => !live || time < live.time) ?? [];
  const isNewer = ({ time }) => time > (stored.at(-1)?.time ?? "") && time < live.time;
  return live ? [...stored, ...live.trend.filter(isNewer), live] : stored;
}
