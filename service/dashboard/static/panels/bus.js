// The selected bus's rows, branches and ties. With none selected, what would improve the estimate.

import { $, branchLink, busLink, html, patch } from "../dom.js";
import { number, quantity, rounded } from "../format.js";
import { statusIcon } from "../network/marks.js";
import { branchBadges, openBadge, table, withError } from "./parts.js";

const BUSES_LINKED = 6;

export function renderBus(feed) {
  const bus = feed.site.buses.find(({ id }) => id === feed.selected);
  patch($("#bus-title"), bus ? `Bus ${bus.id}` : feed.advice.length ? "Advice" : "Bus");
  const facts = bus && [bus.type.toUpperCase(), !bus.metered && "no PMU", "per unit, ± one standard error"];
  patch($("#bus .hint"), facts?.filter(Boolean).join(" · "));
  patch($("#bus .content"), bus ? [reasons, rows, branches, ties].map((part) => part(feed, bus)) : advice(feed));
}

const advice = (feed) => [
  feed.advice.map(({ message, buses }) =>
    html("p", { class: "advice" }, message, buses.length > 0 && " → bus", buses.slice(0, BUSES_LINKED).map(busLink)),
  ),
  html(
    "p",
    { class: "empty" },
    "Click a bus for its rows of the Jacobian, a line for its flow and trend, or an alert for its evidence.",
  ),
];

function estimate(value, stderr, truth, onRecord) {
  return html(
    "td",
    {},
    withError(value, stderr),
    truth != null && html("small", { class: "beneath" }, `true ${rounded(truth, stderr)}`),
    onRecord != null && html("small", { class: "beneath disagrees" }, `≠ record ${number(onRecord)}`),
  );
}

const status = (name) => [statusIcon(name), name !== "good" && name];

function reasons({ matrix }, bus) {
  const weak = (matrix?.rowsOf(bus.id) ?? []).filter((row) => matrix.whyWeak(row));
  return [...new Set(weak.map((row) => matrix.whyWeak(row)))].map((reason) => {
    const names = weak.filter((row) => matrix.whyWeak(row) === reason).map((row) => `∂${quantity(matrix.rows[row])}`);
    return html("p", { class: "advice reason" }, html("b", {}, `${names.join(", ")} weak: `), `${reason}.`);
  });
}

function rows({ matrix, demo }, bus) {
  if (bus.type === "slack") return html("p", {}, "The slack bus has no rows.");
  if (!matrix) return html("p", {}, "There is no estimate yet.");
  const own = matrix.rowsOf(bus.id);
  const columns = [...new Set(own.flatMap((row) => matrix.byRow[row].map(({ column }) => column)))].sort(
    (a, b) => a - b,
  );
  if (!columns.length) return html("p", {}, "The measurements cannot determine its rows.");
  const heading = (row) => html("span", {}, `∂${quantity(matrix.rows[row])}`, status(matrix.row_status[row]));
  const cell = (row, column) => {
    const entry = matrix.entry(row, column);
    return estimate(entry?.value, entry?.stderr, demo?.matrix.entry(row, column)?.value);
  };
  const line = (column) =>
    html(
      "tr",
      {},
      html("th", {}, `∂${quantity(matrix.columns[column])}`),
      own.map((row) => cell(row, column)),
    );
  return table("rows", ["", ...own.map(heading)], columns.map(line));
}

function branches(feed, bus) {
  const line = (branch) => {
    const [learned, truth] = [feed.branches.get(branch.id), feed.demo?.branches.get(branch.id)];
    const contradicted = (name) => (learned?.record?.disagrees.includes(name) ? learned.record[name] : null);
    return html(
      "tr",
      {},
      html(
        "th",
        {},
        branchLink(branch.id),
        "to",
        busLink(branch.from === bus.id ? branch.to : branch.from),
        html(
          "div",
          {},
          truth && html("button", { class: "link", "data-operate": branch.id }, truth.in_service ? "trip" : "close"),
          branchBadges(feed, branch, learned),
        ),
      ),
      ["r", "x", "b"].map((name) =>
        estimate(learned?.[name], learned?.[`${name}_stderr`], truth?.[name], contradicted(name)),
      ),
    );
  };
  const attached = feed.site.branches.filter(({ from, to }) => from === bus.id || to === bus.id);
  return attached.length > 0 && table("parameters", ["Branch", "r", "x", "b"], attached.map(line));
}

function ties(feed, bus) {
  const line = (tie) =>
    html("tr", {}, html("th", {}, tie.id), html("td", {}, feed.isClosed(tie) ? "in service" : openBadge()));
  const attached = feed.site.ties.filter((tie) => tie.bus === bus.id);
  return attached.length > 0 && table("ties", ["Tie", "State"], attached.map(line));
}
