// The figures across the top.

import { $, html, patch } from "../dom.js";
import { count, number, percent, plural } from "../format.js";

export function renderSummary(feed) {
  patch(
    $("#summary"),
    rows(feed),
    branches(feed),
    alerts(feed),
    margin(feed),
    sources(feed),
    feed.demo && error(feed.demo),
  );
}

const tile = (title, value, note, tone = "") =>
  html(
    "div",
    { class: `tile ${tone}` },
    html("dt", {}, title),
    html("dd", {}, html("b", {}, value), html("span", {}, note)),
  );

function rows({ matrix }) {
  if (!matrix) return tile("Good rows", "–", "no estimate yet");
  const others = ["weak", "unobservable"].filter((status) => matrix.countRows(status));
  const note = others.map((status) => `${count(matrix.countRows(status))} ${status}`).join(", ");
  return tile(
    "Good rows",
    count(matrix.countRows("good")),
    note || `of ${count(matrix.rows.length)}`,
    note && "warning",
  );
}

function branches(feed) {
  if (!feed.matrix) return tile("Open branches", "–", "not known yet");
  const open = feed.openBranches();
  return tile("Open branches", count(open.length), open.join(", ") || "all in service", open.length ? "danger" : "");
}

function alerts(feed) {
  const waiting = feed.alerts.filter((alert) => !alert.acknowledged).length;
  return tile("Alerts", count(waiting), "to acknowledge", waiting ? "warning" : "");
}

function margin({ stability }) {
  const stderr = stability?.min_singular_value_stderr;
  const note = stability?.singular ? "singular" : stderr == null ? "" : `± ${number(stderr, 1)}`;
  return tile("Stability margin", number(stability?.min_singular_value, 3), note, stability?.singular ? "danger" : "");
}

function sources(feed) {
  const receiving = feed.sources.filter(({ state }) => state === "receiving").length;
  const note = `of ${plural(feed.sources.length, "source")}`;
  return tile("Receiving", count(receiving), note, receiving < feed.sources.length ? "danger" : "");
}

const error = ({ row_error }) =>
  tile("Median row error vs truth", percent(row_error?.median), `worst ${percent(row_error?.worst)}`);
