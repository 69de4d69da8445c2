// The webhooks, chat rooms and mailboxes that keep refusing alerts. One that works takes no room on the page.

import { $, html, patch } from "../dom.js";
import { count } from "../format.js";
import { shortTime } from "../time.js";
import { sentence } from "./parts.js";

const MOST_COUNTED = 100; // by the service

export function renderReceivers({ receivers }) {
  const failing = receivers.filter(({ state }) => state === "failing");
  $("#receivers").hidden = !failing.length;
  patch($("#receivers"), failing.map(line));
}

const line = ({ name, failing_since, last_error, waiting, alert }) =>
  html(
    "li",
    {},
    html(
      "span",
      {},
      html("strong", {}, `Alerts have not reached ${name} since ${shortTime(failing_since)}. `),
      last_error && `${sentence(last_error)} `,
      `${count(waiting)}${waiting >= MOST_COUNTED ? " or more" : ""} waiting.`,
    ),
    alert && [
      html("button", { class: "link", "data-show-alert": alert }, "Show the first"),
      html("button", { "data-skip": alert, "data-receiver": name, title: "It will never be sent there" }, "Skip it"),
    ],
  );
