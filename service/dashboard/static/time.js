// Times as text, in the browser's own zone or in UTC. A time is an ISO 8601 string or milliseconds since 1970.

const ZONE_KEY = "gridjac.zone";
const DAY_MS = 86400000;

let inUtc = localStorage.getItem(ZONE_KEY) === "UTC";

export const isUtc = () => inUtc;

export function switchZone() {
  inUtc = !inUtc;
  localStorage.setItem(ZONE_KEY, inUtc ? "UTC" : "local");
}

export const iso = (time) => new Date(time).toISOString();

const minutesAhead = (time) => (inUtc ? 0 : -new Date(time).getTimezoneOffset());

/** As a datetime-local input holds it: 2026-01-01T12:00:00. */
export const wallClock = (time) => iso(new Date(time).getTime() + 60000 * minutesAhead(time)).slice(0, 19);

export const fromWallClock = (text) => Date.parse(inUtc ? `${text}Z` : text);

export function zoneOf(time) {
  const ahead = minutesAhead(time);
  const [hours, minutes] = [Math.floor(Math.abs(ahead) / 60), Math.abs(ahead) % 60];
  return ahead ? `UTC${ahead > 0 ? "+" : "−"}${hours}${minutes ? `:${minutes}` : ""}` : "UTC";
}

export const timeOfDay = (time) => wallClock(time).slice(11);

export const dateAndTime = (time) => `${wallClock(time).replace("T", " ")} ${zoneOf(time)}`;

/** With its date only if that is not the date of `now`. */
export function shortTime(time, now) {
  const [date, clock] = wallClock(time).split("T");
  const isToday = now == null ? Date.now() - new Date(time) < DAY_MS : wallClock(now).startsWith(date);
  return isToday ? clock : `${date} ${clock}`;
}
