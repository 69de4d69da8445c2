// The single outages that would hurt most now, and the margin to collapse.

import { get } from "../api.js";
import { $, html, patch } from "../dom.js";
import { count, plural, power, whole } from "../format.js";
import { timeOfDay } from "../time.js";
import { badge, reliance, row, table, violation, waiting } from "./parts.js";

const LISTED = 50;
const FRESH_MS = 5000;
const PATIENCE_MS = 30000; // the service may wait 20 s for a pass
const PRESENT_LISTED = 5;

export function renderOutages(feed) {
  const [hint, content] = [$("#outages .hint"), $("#outages .content")];
  if (feed.at !== null || !feed.matrix) {
    patch(hint);
    return patch(
      content,
      waiting(
        {},
        feed.at === null
          ? "The outages appear with the first estimate."
          : "The outages are only worked out for the present.",
      ),
    );
  }
  const fetchList = () => get(`v1/contingencies?limit=${LISTED}`, PATIENCE_MS);
  const answer = feed.questions.ask("outages", String(feed.openBranches()), fetchList, FRESH_MS);
  const list = answer.value;
  patch(hint, list?.stale && badge("stale", "warning"), list && ` ${timeOfDay(list.time)}`);
  if (!list) return patch(content, waiting(answer, "Opening each branch in turn…"));
  const { collapse, present_violations: present } = list;
  const caution = collapse && reliance(collapse.rests_on);
  patch(
    content,
    html(
      "p",
      { class: "gist" },
      html("b", {}, count(list.harmful)),
      ` of ${plural(list.checked, "single outage")} would do harm. `,
      collapse && [
        "Voltages collapse at ",
        html("b", {}, `${whole(collapse.margin_mw)} MW`),
        ` more load${caution && ` (${caution})`}.`,
      ],
    ),
    present.length > 0 &&
      html(
        "p",
        { class: "violations" },
        html("span", { class: "disagrees" }, `Past a limit already (${count(present.length)}):`),
        present.slice(0, PRESENT_LISTED).map((one) => html("span", {}, violation(one))),
      ),
    table("outages", ["If this opens", "MW", "Then"], list.contingencies.map(line)),
    list.notes.map((note) => html("p", {}, html("small", {}, note))),
  );
}

const line = (outage) =>
  row(
    [
      html("button", { class: "link", "data-what-if": outage.branch }, outage.branch),
      html("small", {}, outage.buses.join(" – ")),
    ],
    power(Math.abs(outage.p_mw)),
    [effect(outage), reliance(outage.rests_on) && html("small", { class: "beneath" }, reliance(outage.rests_on))],
  );

function effect({ outcome, violations, violation_count, cut_off_count, max_loading, most_loaded_branch }) {
  if (outcome === "no_solution") return badge("no solution", "danger");
  const more = violation_count > 1 && html("small", {}, ` +${violation_count - 1}`);
  const cut = cut_off_count > 0 && badge(`cuts off ${plural(cut_off_count, "bus", "buses")}`, "warning");
  if (violations.length) return [violation(violations[0]), more, cut];
  return cut || (max_loading == null ? "no limit passed" : `${most_loaded_branch} at ${whole(100 * max_loading)}%`);
}
