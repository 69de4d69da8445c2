// Joins the feed, the panels and the controls.

import { hasToken, setToken } from "./api.js";
import { $, html, toast } from "./dom.js";
import { Feed } from "./feed.js";
import { Diagram } from "./network/diagram.js";
import { renderAlerts } from "./panels/alerts.js";
import { renderBus } from "./panels/bus.js";
import { HeatMap } from "./panels/heatmap.js";
import { renderSources } from "./panels/sources.js";
import { renderStability } from "./panels/stability.js";
import { renderStatus } from "./panels/status.js";
import { renderSummary } from "./panels/summary.js";
import { followTheme } from "./theme.js";

const feed = new Feed(() => queueMicrotask(render)); // so that a fault in a panel cannot stop the feed
const diagram = new Diagram(feed, (branch) => attempt(() => feed.operate(branch)));
const heatMap = new HeatMap(feed);

function render() {
  renderStatus(feed);
  if (feed.locked) askForToken(hasToken() ? "The service did not accept that token." : "This service needs a token.");
  if (!feed.site) return;
  for (const panel of [renderSummary, renderAlerts, renderBus, renderStability, renderSources]) panel(feed);
  diagram.render();
  heatMap.render();
}

function askForToken(reason) {
  $("#sign-in-reason").textContent = reason;
  if (!$("#sign-in").open) $("#sign-in").showModal();
}

async function attempt(action) {
  try {
    await action();
  } catch (error) {
    if (error.status === 403 && hasToken()) askForToken("Your token can only read. This needs the read-write token.");
    else toast(`That did not work: ${error.message}`);
  }
}

function goTo(bus) {
  feed.select(bus);
  diagram.reveal(bus);
  heatMap.reveal(bus);
}

document.addEventListener("click", ({ target }) => {
  const { select, acknowledge, operate } = target.closest("button")?.dataset ?? {};
  if (select) goTo(select);
  if (acknowledge) attempt(() => feed.acknowledge(acknowledge));
  if (operate) attempt(() => feed.operate(operate));
});

$("#acknowledge-all").addEventListener("click", () =>
  attempt(async () => {
    for (const alert of feed.alerts) if (!alert.acknowledged) await feed.acknowledge(alert.id);
  }),
);

$("#find").addEventListener("focus", () => {
  $("#bus-ids").replaceChildren(...(feed.site?.buses ?? []).map(({ id }) => html("option", { value: id })));
});

$("#find").addEventListener("change", ({ target }) => {
  const wanted = target.value.trim();
  const bus = feed.site?.buses.find(({ id }) => id.toLowerCase() === wanted.toLowerCase());
  if (bus) goTo(bus.id);
  else if (wanted) toast(`There is no bus “${wanted}”.`);
});

$("#sign-in form").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(event.target.token.value.trim());
  event.target.reset();
  $("#sign-in").close();
  feed.refresh();
});

$("#sign-in").addEventListener("close", () => feed.locked && feed.refresh());

new ResizeObserver(render).observe($("#stability .view"));
followTheme($("#theme"), render);
feed.run();
