// The slider that takes the page back in time, with the gaps and the alerts marked on it.

import { $, patch, svg, update } from "../dom.js";
import { fromWallClock, shortTime, wallClock } from "../time.js";
import { kindOf } from "./alerts.js";

const [slider, exact, span] = ["[type=range]", "[type=datetime-local]", "select"].map((part) => $(`#timeline ${part}`));

export function followTimeline(feed) {
  slider.addEventListener("input", () => {
    const isAtPresent = slider.value === slider.max && feed.viewEndsAtPresent;
    feed.travel(isAtPresent ? null : Number(slider.value) * 1000);
    renderTimeline(feed);
  });
  exact.addEventListener("change", () => exact.value && feed.travel(fromWallClock(exact.value)));
  span.addEventListener("change", () => feed.setSpan(Number(span.value) * 1000));
  $("#timeline button").addEventListener("click", () => feed.travel(null));
}

export function renderTimeline(feed) {
  const view = feed.view();
  slider.disabled = exact.disabled = span.disabled = !view;
  $("#timeline button").disabled = feed.at === null;
  if (!view) return patch($("#timeline .since"), "No history yet");
  const { since, until } = view;
  const time = feed.at ?? until;
  Object.assign(slider, { min: Math.ceil(since / 1000), max: Math.ceil(until / 1000) });
  slider.value = Math.ceil(time / 1000);
  update(slider, "aria-valuetext", feed.at === null ? "Now" : wallClock(time));
  if (document.activeElement !== exact) exact.value = wallClock(time);
  patch($("#timeline .since"), shortTime(since, until));

  const x = (moment) => Math.min(Math.max((100 * (Date.parse(moment) - since)) / (until - since || 1), 0), 100);
  const isShown = (first, last = first) => Date.parse(last) >= since && Date.parse(first) <= until;
  patch(
    $("#timeline svg"),
    feed.gaps
      .filter((gap) => isShown(gap.since, gap.until))
      .map((gap) =>
        svg("rect", { class: "gap", x: `${x(gap.since)}%`, width: `${x(gap.until) - x(gap.since)}%`, height: "100%" }),
      ),
    feed.alerts
      .filter((alert) => isShown(alert.time))
      .map((alert) =>
        svg("rect", { class: `event ${kindOf(alert)[1]}`, x: `${x(alert.time)}%`, width: 2, height: "100%" }),
      ),
  );
}
