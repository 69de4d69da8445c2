// The alert feed, newest first.

import { $, busLink, html, patch } from "../dom.js";
import { dateAndTime, duration, timeOfDay } from "../format.js";

const BUSES_LINKED = 6;
const KINDS = {
  branch_opened: ["Branch opened", "danger"],
  branch_closed: ["Branch closed", "fine"],
  parameter_changed: ["Parameter changed", "warning"],
  status_mismatch: ["Status mismatch", "danger"],
  sensor_fault: ["Sensor fault", "warning"],
  source_lost: ["Source lost", "danger"],
  source_restored: ["Source restored", "fine"],
  time_jumped: ["Time jumped", "warning"],
};

export function renderAlerts({ alerts }) {
  const list = $("#alerts .content");
  // Adding at the top, and not rewriting each place, keeps a screen reader from reading the whole log again.
  const shown = new Map([...list.children].map((element) => [element.dataset.alert, element]));
  for (const alert of alerts) {
    if (!shown.has(alert.id)) list.prepend(html("li", { "data-alert": alert.id }, card(alert)));
    else patch(shown.get(alert.id), card(alert));
    shown.delete(alert.id);
  }
  for (const element of shown.values()) element.remove();
  $("#acknowledge-all").hidden = alerts.filter((alert) => !alert.acknowledged).length < 2;
}

function card(alert) {
  const [title, tone] = KINDS[alert.kind] ?? [alert.kind, "warning"];
  const delay = (Date.parse(alert.detected_at) - Date.parse(alert.time)) / 1000;
  const when = { datetime: alert.time, title: `${dateAndTime(alert.time)}, decided ${duration(delay)} later` };
  const gap = alert.earliest && `${timeOfDay(alert.earliest)} and ${timeOfDay(alert.time)}`;
  const buses = alert.source ? [] : alert.buses.slice(0, BUSES_LINKED);
  return html(
    "article",
    { class: alert.acknowledged ? "acknowledged" : tone },
    html("h3", {}, title, html("span", {}, alert.branch), html("time", when, gap && "by ", timeOfDay(alert.time))),
    html("p", {}, alert.message),
    gap && html("p", {}, `It happened between ${gap}, in a gap of the data.`),
    alert.open_ends.length > 0 && html("p", {}, `Open at bus ${alert.open_ends.join(" and bus ")}`),
    alert.candidates.length > 1 && html("p", {}, `Candidates: ${alert.candidates.join(", ")}`),
    html(
      "footer",
      {},
      html("span", {}, buses.length > 0 && "Bus", buses.map(busLink)),
      alert.acknowledged ? "✓ Acknowledged" : html("button", { "data-acknowledge": alert.id }, "Acknowledge"),
    ),
  );
}
