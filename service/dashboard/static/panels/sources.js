// Each source's health, the ailing ones first.

import { $, html, patch } from "../dom.js";
import { count, duration, number, percent, plural } from "../format.js";

const TONES = { receiving: "fine", finished: "fine", waiting: "warning", dropping: "danger", lost: "danger" };

export function renderSources({ sources }) {
  const isFine = (source) => TONES[source.state] === "fine";
  const sorted = [...sources].sort((a, b) => isFine(a) - isFine(b));
  patch(
    $("#sources .content"),
    sorted.map(item),
    !sources.length && html("li", { class: "empty" }, "No source has reported."),
  );
}

function item(source) {
  const fact = (name, value) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
  const dropped = Object.entries(source.dropped).map(
    ([reason, frames]) => `${count(frames)} ${reason.replaceAll("_", " ")}`,
  );
  const flagged = Object.entries(source.flagged).map(
    ([station, reasons]) => `${station} (${Object.keys(reasons).join(", ")})`,
  );
  const notes = [
    source.state !== "receiving" && source.connection && `Connection: ${source.connection}`,
    source.last_error && `Last error: ${source.last_error}`,
    dropped.length > 0 && `Dropped: ${dropped.join(", ")}`,
    flagged.length > 0 && `Flagged: ${flagged.join(", ")}`,
    ...source.warnings,
  ];
  return html(
    "li",
    {},
    html(
      "h3",
      {},
      html("span", {}, source.name),
      html("span", { class: `badge ${TONES[source.state]}` }, source.state),
    ),
    html(
      "dl",
      { title: `${plural(source.frames, "frame")} for ${plural(source.buses.length, "bus", "buses")}` },
      fact("Frames/s", number(source.observed_rate, 2)),
      fact("Complete", percent(source.completeness, 3)),
      fact("Late", duration(source.lateness_seconds)),
      fact("Clock", duration(source.clock_offset_seconds)),
    ),
    notes.map((note) => note && html("p", {}, note)),
  );
}
