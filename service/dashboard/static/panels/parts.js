// What several panels show in the same way.

import { branchLink, busLink, html } from "../dom.js";
import { number, percent, rounded, whole } from "../format.js";

const NOTABLE_SHARE = 0.005;

export const table = (name, headings, body) =>
  html(
    "table",
    { class: name },
    html(
      "thead",
      {},
      html(
        "tr",
        {},
        headings.map((text) => html("th", {}, text)),
      ),
    ),
    html("tbody", {}, body),
  );

export const row = (heading, ...cells) =>
  html(
    "tr",
    {},
    html("th", {}, heading),
    cells.map((cell) => html("td", {}, cell)),
  );

export const withError = (value, stderr) => [
  rounded(value, stderr),
  value != null && stderr != null && html("small", {}, ` ±${rounded(stderr, stderr)}`),
];

export const badge = (text, tone, title = "") => html("span", { class: `badge ${tone}`, title }, text);

export function openBadge(ends = []) {
  const text = ends.length === 1 ? `open at ${ends[0]}` : ends.length ? "open at both ends" : "open";
  return badge(text, "danger", "It carries no power through");
}

/** `link` is the branch in the site, and `learned` the same in /v1/branches, if that has come. */
export const branchBadges = (feed, link, learned) => [
  !feed.isClosed(link) && openBadge(learned?.open_ends),
  learned?.basis === "record" && badge("on record", "record", "Its values rest on the case, not on the PMUs"),
  learned?.watched === false && badge("unwatched", "warning", "Its switching would not be noticed now"),
];

/** Buttons of which one is pressed. A click sets `choices[name]` in the feed. */
export const choice = (name, options, chosen) =>
  html(
    "span",
    { class: "choice", role: "group" },
    options.map((option) =>
      html("button", { "data-choose": name, "data-option": option, "aria-pressed": option === chosen }, option),
    ),
  );

export const sentence = (text) => `${text.charAt(0).toUpperCase()}${text.slice(1).replace(/\.$/, "")}.`;

/** In place of an answer that has not come. */
export const waitingText = ({ error }, meanwhile) => (error ? sentence(error.message) : meanwhile);

export const waiting = (answer, meanwhile) => html("p", { class: "empty" }, waitingText(answer, meanwhile));

export const violation = ({ branch, bus, value, limit }) =>
  branch === null
    ? ["Bus", busLink(bus), `at ${number(value, 3)} pu`]
    : [branchLink(branch), `at ${whole(100 * (value / limit))}%`];

/** How much of an answer is less well known, in words; nothing if that is next to none. */
export function reliance(rests) {
  const shares = [
    [rests?.weak_rows, "weak rows"],
    [rests?.records, "records"],
  ].filter(([share]) => share >= NOTABLE_SHARE);
  return shares.map(([share, what]) => `${percent(share)} on ${what}`).join(", ");
}
