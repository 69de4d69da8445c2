// Whether what the page shows can be trusted now.

import { $, html, patch } from "../dom.js";
import { dateAndTime, duration, timeOfDay } from "../format.js";

export function renderStatus(feed) {
  const [status, verdict = ""] = judge(feed);
  const problems = feed.failure
    ? []
    : feed.problems.map(sentence).filter((problem) => !verdict.includes(problem.slice(1, -1)));
  const explanation = [verdict, ...problems].join(" ").trim();
  document.body.dataset.status = status.toLowerCase();
  patch($("#status"), status);
  patch($("#banner"), html("strong", {}, `${status}. `), explanation);
  $("#banner").hidden = !explanation;
  patch($("#site-name"), feed.site?.name);
  patch($("#clock"), feed.matrix && dateAndTime(feed.matrix.time));
  const waiting = feed.alerts.filter((alert) => !alert.acknowledged).length;
  document.title = `${waiting ? `(${waiting}) ` : ""}${status} · ${feed.site?.name || "gridjac"}`;
}

function judge({ locked, failure, lastContact, site, matrix, noMatrixBecause, sources }) {
  if (locked) return ["Locked"];
  if (failure) {
    const cause = failure.status ? `The service cannot answer: ${failure.message}.` : "The service does not answer.";
    const shown = lastContact ? ` This is how things stood at ${timeOfDay(lastContact.toISOString())} UTC.` : "";
    return ["Disconnected", `${cause}${shown} Trying again.`];
  }
  if (!site) return ["Connecting"];
  if (!matrix) return ["Learning", sentence(noMatrixBecause)];
  const silent = sources.length && sources.every(({ state }) => state !== "receiving");
  const why = silent ? " No source is delivering frames." : "";
  const age = matrix.age_seconds == null ? "of unknown age" : `${duration(matrix.age_seconds)} old`;
  if (matrix.stale) return ["Stale", `The Jacobian is ${age}, and the grid may have changed since.${why}`];
  if (!matrix.countRows("good")) return ["Learning", "No row is good yet. Rows firm up as the loads move."];
  return ["Live"];
}

const sentence = (text) => `${text.charAt(0).toUpperCase()}${text.slice(1).replace(/\.$/, "")}.`;
