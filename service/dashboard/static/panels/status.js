// Whether what the page shows can be trusted now.

import { $, html, patch } from "../dom.js";
import { duration } from "../format.js";
import { dateAndTime, timeOfDay, zoneOf } from "../time.js";
import { sentence } from "./parts.js";

const NOTABLE_AGE = 2; // seconds

export function renderStatus(feed) {
  const [status, verdict = ""] = judge(feed);
  const problems = feed.failure
    ? []
    : feed.problems.map(sentence).filter((problem) => !verdict.includes(problem.slice(1, -1)));
  const explanation = [verdict, ...problems].join(" ").trim();
  document.body.dataset.status = status.toLowerCase();
  document.body.classList.toggle("in-gap", status === "Past" && Boolean(feed.matrix?.stale));
  patch($("#status"), status);
  patch($("#banner"), html("strong", {}, `${status}. `), explanation);
  $("#banner").hidden = !explanation;
  patch($("#site-name"), feed.site?.name);
  patch($("#clock"), feed.matrix && dateAndTime(feed.matrix.time));
  const waiting = feed.alerts.filter((alert) => !alert.acknowledged).length;
  document.title = `${waiting ? `(${waiting}) ` : ""}${status} · ${feed.site?.name || "gridjac"}`;
}

function judge({ locked, failure, lastContact, site, matrix, noMatrixBecause, sources, shownAt }) {
  if (locked) return ["Locked"];
  if (failure) {
    const cause = failure.status ? `The service cannot answer: ${failure.message}.` : "The service does not answer.";
    const shown = lastContact ? ` This is how things stood at ${timeOfDay(lastContact)} ${zoneOf(lastContact)}.` : "";
    return ["Disconnected", `${cause}${shown} Trying again.`];
  }
  if (!site) return ["Connecting"];
  if (shownAt !== null) return ["Past", matrix ? past(matrix, shownAt) : sentence(noMatrixBecause)];
  if (!matrix) return ["Learning", sentence(noMatrixBecause)];
  const silent = sources.length && sources.every(({ state }) => state !== "receiving");
  const why = silent ? " No source is delivering frames." : "";
  const age = matrix.age_seconds == null ? "of unknown age" : `${duration(matrix.age_seconds)} old`;
  if (matrix.stale) return ["Stale", `The Jacobian is ${age}, and the grid may have changed since.${why}`];
  if (!matrix.countRows("good")) return ["Learning", "No row is good yet. Rows firm up as the loads move."];
  return ["Live"];
}

function past({ stale, age_seconds }, time) {
  const age = `the estimate is from ${duration(age_seconds)} earlier`;
  if (stale) return `There were no frames at ${dateAndTime(time)}: ${age}, and the grid may have changed in between.`;
  return `This is the grid at ${dateAndTime(time)}${age_seconds > NOTABLE_AGE ? `; ${age}` : ""}. Alerts and sources are live.`;
}
