// The selected alert: what it rests on, the phasors around it, and who has acknowledged it.

import { get } from "../api.js";
import { drawChart } from "../chart.js";
import { $, branchLink, html, patch } from "../dom.js";
import { number, power } from "../format.js";
import { dateAndTime, shortTime } from "../time.js";
import { circumstances, delayOf, kindOf } from "./alerts.js";
import { choice, row, table, waiting } from "./parts.js";

const FRESH_MS = 2000; // the trace goes on growing for a moment
const MOST_LINES = 4;
const UNITS = { Current: "per unit", Voltage: "per unit", Angle: "degrees" };

export function renderEvidence(feed) {
  const id = feed.selection.alert;
  const path = `v1/alerts/${encodeURIComponent(id)}`;
  const answer = feed.questions.ask("evidence", id, () => get(path), FRESH_MS, feed.alertsVersion);
  const alert = answer.value;
  patch($("#alert-title"), alert ? `${kindOf(alert)[0]} ${alert.branch ?? ""}`.trim() : "Alert");
  patch($("#alert .hint"), alert && `${dateAndTime(alert.time)} · decided ${delayOf(alert)} later`);
  patch($("#alert .facts"), alert ? facts(alert, feed) : waiting(answer, "Fetching its evidence…"));
  patch($("#alert form button"), alert?.acknowledged ? "Add note" : "Acknowledge");

  const trace = alert?.evidence.trace;
  const views = trace ? viewsOf(trace, alert) : {};
  const chosen = feed.choices.trace in views ? feed.choices.trace : Object.keys(views)[0];
  const lines = views[chosen]?.slice(0, MOST_LINES) ?? [];
  const times = trace?.time.map(Date.parse);
  patch(
    $("#alert .controls"),
    chosen &&
      choice(
        "trace",
        Object.keys(UNITS).filter((name) => name in views),
        chosen,
      ),
    trace &&
      html(
        "button",
        { "data-download": `${path}/trace`, title: "These frames as a file for gridjac replay" },
        "Download",
      ),
  );
  drawChart($("#alert .view"), {
    name: "The phasors around the alert",
    lines: lines.map(({ values }) => values.map((value, k) => [times[k], value])),
    gaps: feed.gaps,
    marks: alert ? [{ time: Date.parse(alert.time), label: "onset" }] : [],
    leastRange: 0.01,
    empty: alert ? "No phasors are kept for this alert." : "",
  });
  patch(
    $("#alert .legend"),
    lines.map(({ name, place }, k) => html("span", { title: place }, html("i", { class: `swatch line-${k}` }), name)),
    chosen && html("span", {}, UNITS[chosen]),
  );
}

function facts(alert, feed) {
  const { p_mw_before, p_mw_after, q_mvar_before, q_mvar_after, log_odds, runner_up } = alert.evidence;
  const onset = Date.parse(alert.time);
  const then = (text, time) => html("button", { class: "link", "data-travel": time }, text);
  return [
    html("p", {}, alert.message),
    circumstances(alert),
    (p_mw_before ?? p_mw_after) != null &&
      table(
        "flows",
        ["", "Before", "After"],
        [row("MW", power(p_mw_before), power(p_mw_after)), row("Mvar", power(q_mvar_before), power(q_mvar_after))],
      ),
    log_odds != null &&
      html("p", { class: "odds" }, `Odds: ${odds(log_odds)} against ${runner_up ? "the runner-up" : "no change"}`),
    runner_up && html("p", {}, `Runner-up: ${runner_up}`),
    html(
      "p",
      {},
      "Show the grid",
      then("before", Date.parse(alert.earliest ?? alert.time) - 1),
      then("after", Math.max(onset, Date.parse(alert.detected_at)) + 1000),
      feed.site.branches.some(({ id }) => id === alert.branch) && ["or branch", branchLink(alert.branch)],
    ),
    alert.acknowledgements.map(({ name, note, time }) =>
      html("p", { class: "said" }, html("b", {}, `✓ ${name ?? ""} `), html("small", {}, `${shortTime(time)} `), note),
    ),
  ];
}

/** No model of the noise is true so far out that larger odds would mean more. */
const odds = (logOdds) =>
  logOdds > Math.log(1e6) ? "over a million to one" : `${number(Math.exp(logOdds), 2)} to one`;

/** The lines to choose between, the most telling first: a channel at fault, a branch's own current, or its angle. */
function viewsOf({ channels }, alert) {
  const magnitudes = (quantity) =>
    channels
      .filter((channel) => channel.quantity === quantity)
      .map((channel) => ({ ...channel, values: channel.magnitude }));
  const views = { Current: magnitudes("current"), Voltage: magnitudes("voltage"), Angle: [] };
  const [from, to] = alert.buses.map((bus) => views.Voltage.find((channel) => channel.bus === bus));
  if (from && to) {
    const across = (angle, k) => (angle == null || to.angle[k] == null ? null : degrees(angle - to.angle[k]));
    views.Angle = [
      { name: `${from.name} less ${to.name}`, place: "The angle across it", values: from.angle.map(across) },
    ];
  }
  const faulty = channels.find(({ name }) => alert.channels.includes(name));
  const isMetered = views.Current.some(({ branch }) => branch !== null && branch === alert.branch);
  const best = (faulty ? faulty.quantity === "current" : isMetered) ? "Current" : faulty ? "Voltage" : "Angle";
  return Object.fromEntries(
    [best, "Voltage", "Current", "Angle"].map((name) => [name, views[name]]).filter(([, lines]) => lines.length),
  );
}

const degrees = (radians) => (Math.atan2(Math.sin(radians), Math.cos(radians)) * 180) / Math.PI;
