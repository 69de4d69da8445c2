// Every branch in a table, which can be searched and sorted.

import { $, branchLink, html, patch } from "../dom.js";
import { count, number, percent, power, whole } from "../format.js";
import { branchBadges, row, table, waiting } from "./parts.js";

const MOST_ROWS = 100;

const loading = ({ p_mw, q_mvar, rating_mva }) =>
  rating_mva && p_mw != null ? Math.hypot(p_mw, q_mvar) / rating_mva : null;

// Each column's value, and how it is written. It sorts by size, the largest first.
const COLUMNS = {
  MW: [({ p_mw }) => p_mw, power],
  Loading: [loading, (share) => (share == null ? "–" : `${whole(100 * share)}%`)],
  "r Ω": [({ r_ohm }) => r_ohm, (ohms) => number(ohms, 3)],
  "x Ω": [({ x_ohm }) => x_ohm, (ohms) => number(ohms, 3)],
  "Off record": [({ record }) => record?.deviation, percent],
};

export function renderBranches(feed) {
  const all = [...feed.branches.values()];
  const words = $("#branches input").value.toLowerCase().split(/\s+/).filter(Boolean);
  const found = all.filter((branch) => words.every((word) => matches(feed, branch, word)));
  const columns = Object.entries(COLUMNS).filter(([, [value]]) => all.some((branch) => value(branch) != null));
  const order = feed.choices.order;
  const size = (branch) => Math.abs(COLUMNS[order][0](branch) ?? 0);
  if (order in COLUMNS) found.sort((a, b) => size(b) - size(a));
  const isNamed = ({ id }) => id.toLowerCase() === words.join(" ");
  found.sort((a, b) => isNamed(b) - isNamed(a));

  const heading = (name) =>
    html(
      "button",
      { class: "link", "data-choose": "order", "data-option": name, "aria-pressed": name === order },
      name,
    );
  const line = (branch) => {
    const isDisputed = (name) =>
      name === "Off record" && branch.record?.disagrees.some((value) => value !== "in_service");
    return row(
      [branchLink(branch.id), html("small", {}, `${branch.from} – ${branch.to}`), branchBadges(feed, branch, branch)],
      ...columns.map(([name, [value, text]]) =>
        html("span", { class: isDisputed(name) ? "disagrees" : "" }, text(value(branch))),
      ),
    );
  };
  const more = found.length - MOST_ROWS;
  patch(
    $("#branches .hint"),
    all.length > 0 && (words.length ? `${count(found.length)} of ${count(all.length)}` : count(all.length)),
  );
  patch(
    $("#branches .content"),
    found.length
      ? table(
          "branches",
          ["Branch", ...columns.map(([name]) => name)].map(heading),
          found.slice(0, MOST_ROWS).map(line),
        )
      : waiting({}, all.length ? "No branch matches." : "The branches appear with the first estimate."),
    more > 0 && html("p", {}, html("small", {}, `Search or sort to see the other ${count(more)}.`)),
  );
  $("#branches [data-download]").dataset.download = `v1/branches?format=csv${feed.atQuery("&")}`;
}

/** A word may be part of the branch's name, one of its buses, or a state that it is in. */
function matches(feed, branch, word) {
  const isBus = (bus) => (Number.isNaN(Number(word)) ? bus.toLowerCase().includes(word) : bus === word);
  const states = {
    open: !feed.isClosed(branch),
    record: branch.basis === "record",
    unwatched: branch.watched === false,
    disagrees: branch.record?.disagrees.length > 0,
  };
  return branch.id.toLowerCase().includes(word) || isBus(branch.from) || isBus(branch.to) || states[word] === true;
}
