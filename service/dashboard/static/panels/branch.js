// The selected branch: its flow and parameters, their trend, and what would follow if it opened.

import { get, post } from "../api.js";
import { drawChart } from "../chart.js";
import { $, branchLink, busLink, html, patch } from "../dom.js";
import { number, plural, power, whole } from "../format.js";
import { iso, timeOfDay } from "../time.js";
import { branchBadges, choice, reliance, row, table, violation, waiting, waitingText, withError } from "./parts.js";

const TREND_MS = 3000;
const WHAT_IF_MS = 15000;
const MOST_LISTED = 5;
const TRENDS = { MW: "p_mw", Mvar: "q_mvar", r: "r", x: "x", b: "b" };

export function renderBranch(feed) {
  const link = feed.site.branches.find(({ id }) => id === feed.selection.branch);
  if (!link) return;
  const learned = feed.branches.get(link.id);
  const mayOpen = feed.isClosed(link) && feed.at === null;
  patch($("#branch-title"), `Branch ${link.id}`);
  patch(
    $("#branch .hint"),
    branchBadges(feed, link, learned),
    " from bus",
    busLink(link.from),
    "to bus",
    busLink(link.to),
  );
  patch($("#branch .facts"), feed.selection.opened && mayOpen ? aftermath(feed, link) : facts(learned));
  const shown = feed.choices.trend ?? "MW";
  patch(
    $("#branch .controls"),
    choice("trend", Object.keys(TRENDS), shown),
    mayOpen &&
      html("button", { "data-what-if": link.id, "aria-pressed": Boolean(feed.selection.opened) }, "What if it opens?"),
  );
  trend(feed, link, shown);
}

function facts(branch) {
  if (!branch) return waiting({}, "There is no estimate of it.");
  const { record, rating_mva, p_mw, q_mvar } = branch;
  const onRecord = (name) =>
    html("span", { class: record.disagrees.includes(name) ? "disagrees" : "" }, number(record[name]));
  const parameter = (name) =>
    row(
      name,
      withError(branch[name], branch[`${name}_stderr`]),
      number(branch[`${name}_ohm`], 3),
      ...(record ? [onRecord(name)] : []),
    );
  const loading =
    rating_mva &&
    p_mw != null &&
    `${whole((100 * Math.hypot(p_mw, q_mvar)) / rating_mva)}% of ${whole(rating_mva)} MVA`;
  return [
    html("p", { class: "flow" }, html("b", {}, power(p_mw)), " MW ", html("b", {}, power(q_mvar)), " Mvar"),
    html("p", {}, html("small", {}, `into its end at bus ${branch.from}`, loading && `, ${loading}`)),
    table("values", ["", "Per unit", "Ω", ...(record ? ["Record"] : [])], ["r", "x", "b"].map(parameter)),
  ];
}

function trend(feed, { id }, shown) {
  const { since, until } = feed.view() ?? {};
  const span = since == null ? "" : `since=${iso(since)}${feed.at === null ? "" : `&until=${iso(until)}`}`;
  const fetchTrend = () => get(`v1/branches/${encodeURIComponent(id)}/history?${span}`);
  const answer = feed.questions.ask("trend", id, fetchTrend, TREND_MS, `${feed.spanMs} ${feed.viewEnd}`);
  const points = answer.value?.points ?? [];
  drawChart($("#branch .view"), {
    name: `The branch's ${shown} over time`,
    lines: [points.map((point) => [Date.parse(point.time), point[TRENDS[shown]]])],
    gaps: answer.value?.gaps,
    marks: points
      .filter((point, k) => k > 0 && point.in_service !== points[k - 1].in_service)
      .map(({ time, in_service }) => ({ time: Date.parse(time), label: in_service ? "closed" : "opened" })),
    cursor: feed.shownAt,
    empty: answer.value ? "The history has no values for this span." : waitingText(answer, ""),
  });
}

/** The answer for the selected branch, if it has been asked for. The diagram marks it too. */
export function whatIf(feed) {
  const { branch, opened } = feed.selection;
  const link = opened && feed.at === null && feed.site.branches.find(({ id }) => id === branch);
  if (!link || !feed.isClosed(link)) return {};
  const fetchAnswer = async () => (await post("v1/what-if", { open: [branch] })).json();
  return feed.questions.ask("what-if", `${branch} ${feed.openBranches()}`, fetchAnswer, WHAT_IF_MS);
}

function aftermath(feed, link) {
  const answer = whatIf(feed);
  if (!answer.value) return waiting(answer, "Solving the power flow…");
  const { outcome, violations, branches, cut_off_buses, lost_load_mw, lost_generation_mw, rests_on, notes, time } =
    answer.value;
  const change = ({ p_mw, p_mw_before }) => Math.abs(p_mw - p_mw_before);
  const moved = branches.filter(({ id, p_mw }) => id !== link.id && p_mw != null).sort((a, b) => change(b) - change(a));
  const line = ({ id, p_mw_before, p_mw, loading }) =>
    row(branchLink(id), power(p_mw_before), power(p_mw), loading == null ? "–" : `${whole(100 * loading)}%`);
  const losses = `${power(lost_load_mw)} MW of load and ${power(lost_generation_mw)} MW of generation`;
  const verdict = {
    no_solution: "the power flow has no solution.",
    split: `${plural(cut_off_buses.length, "bus is", "buses are")} cut off, with ${losses}.`,
    solved: violations.length
      ? `${plural(violations.length, "limit is", "limits are")} passed.`
      : "no known limit is passed.",
  }[outcome];
  const tone = outcome === "solved" && !violations.length ? "fine" : "danger";
  return [
    html("p", { class: `verdict ${tone}` }, `If it opens, ${verdict}`),
    violations.length > 0 &&
      html(
        "p",
        { class: "violations" },
        violations.slice(0, MOST_LISTED).map((one) => html("span", {}, violation(one))),
      ),
    moved.length > 0 &&
      table("moved", ["Moves most", "MW now", "Then", "Loading"], moved.slice(0, MOST_LISTED).map(line)),
    reliance(rests_on) && html("p", { class: "disagrees" }, `This rests ${reliance(rests_on)}.`),
    [`From the estimate of ${timeOfDay(time)}.`, ...notes].map((note) => html("p", {}, html("small", {}, note))),
  ];
}
