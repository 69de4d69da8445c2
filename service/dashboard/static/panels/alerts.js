// The alert feed, newest first, and its filters.

import { get } from "../api.js";
import { $, branchLink, busLink, html, patch } from "../dom.js";
import { count, duration } from "../format.js";
import { KINDS } from "../kinds.js"; // written by the service, from its table of kinds
import { dateAndTime, iso, shortTime, timeOfDay } from "../time.js";
import { waitingText } from "./parts.js";

const BUSES_LINKED = 6;
const MOST_SHOWN = 200;
const FRESH_MS = 10000;

export const kindOf = (alert) => KINDS[alert.kind] ?? [alert.kind, "warning"];

export function renderAlerts(feed) {
  const [list, { alerts, note }] = [$("#alerts .content"), filtered(feed)];
  // Adding each in its place, and not rewriting every place, keeps a screen reader from reading the whole log again.
  const shown = new Map([...list.children].map((element) => [element.dataset.alert, element]));
  let older = null;
  for (const alert of alerts) {
    const element = shown.get(alert.id) ?? list.insertBefore(html("li", { "data-alert": alert.id }), older);
    patch(element, card(alert, feed));
    shown.delete(alert.id);
    older = element;
  }
  for (const element of shown.values()) element.remove();
  patch($("#alerts .filtered"), note && [note, html("button", { class: "link", type: "reset" }, "Show all")]);
  $("#alerts .until").hidden = feed.at === null;
  $("#acknowledge-all").hidden = alerts.filter((alert) => !alert.acknowledged).length < 2;
}

/** The service does the filtering that it can, so that a filter reaches past the alerts that the page holds. */
function filtered(feed) {
  const { kind, text, unseen, until } = $("#alerts form").elements;
  const [query, words] = [new URLSearchParams(), text.value.trim().toLowerCase()];
  const named = (items) => items.find(({ id }) => id.toLowerCase() === words)?.id;
  const [branch, bus] = [named([...feed.site.branches, ...feed.site.ties]), named(feed.site.buses)];
  if (kind.value) query.set("kind", kind.value);
  if (branch ?? bus) query.set(branch ? "branch" : "bus", branch ?? bus);
  if (unseen.checked) query.set("acknowledged", false);
  if (until.checked && feed.at !== null) query.set("until", iso(feed.at));
  if (!String(query) && !words) return { alerts: feed.alerts };

  const search = () => get(`v1/alerts?last=${MOST_SHOWN}&${query}`);
  const answer = feed.questions.ask("alerts", String(query), search, FRESH_MS, feed.alertsVersion);
  if (!answer.value) return { alerts: [], note: waitingText(answer, "Searching…") };
  const said = (alert) =>
    [alert.message, ...alert.acknowledgements.flatMap(({ name, note }) => [name, note])].join(" ");
  const alerts = answer.value.alerts.filter((alert) => (branch ?? bus) || said(alert).toLowerCase().includes(words));
  const ids = new Set(alerts.map(({ id }) => id));
  const hidden = feed.alerts.filter(({ id, acknowledged }) => !acknowledged && !ids.has(id)).length;
  return { alerts, note: `${count(alerts.length)} found${hidden ? `; ${count(hidden)} unacknowledged hidden` : ""}` };
}

/** What an alert says beyond its message. */
export const circumstances = (alert) => [
  alert.earliest &&
    html(
      "p",
      {},
      `It happened between ${timeOfDay(alert.earliest)} and ${timeOfDay(alert.time)}, while the PMUs could not show it.`,
    ),
  alert.open_ends.length > 0 && html("p", {}, `Open at bus ${alert.open_ends.join(" and bus ")}`),
  alert.candidates.length > 1 && html("p", {}, "Candidates:", alert.candidates.map(branchLink)),
];

export const delayOf = (alert) => duration((Date.parse(alert.detected_at) - Date.parse(alert.time)) / 1000);

function card(alert, feed) {
  const [title, tone] = kindOf(alert);
  const when = { datetime: alert.time, title: `${dateAndTime(alert.time)}, decided ${delayOf(alert)} later` };
  const buses = alert.source ? [] : alert.buses.slice(0, BUSES_LINKED);
  const by = alert.acknowledgements.find(({ name }) => name)?.name;
  return html(
    "article",
    {
      class: `${alert.acknowledged ? "acknowledged" : tone}${alert.id === feed.selection.alert ? " selected" : ""}`,
      "data-show-alert": alert.id,
    },
    html(
      "h3",
      {},
      html("button", { class: "title", title: "Show its evidence", "data-show-alert": alert.id }, title),
      html("span", {}, alert.branch),
      html("time", when, alert.earliest && "by ", shortTime(alert.time, feed.newest)),
    ),
    html("p", {}, alert.message),
    circumstances(alert),
    html(
      "footer",
      {},
      html("span", {}, buses.length > 0 && "Bus", buses.map(busLink)),
      alert.acknowledged
        ? html("span", {}, "✓ Acknowledged", by && ` by ${by}`)
        : html("button", { "data-acknowledge": alert.id }, "Acknowledge"),
    ),
  );
}
