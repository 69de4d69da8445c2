// Joins the feed, the panels and the controls.

import { download, hasToken, post, setToken } from "./api.js";
import { $, html, isShown, patch, toast } from "./dom.js";
import { Feed } from "./feed.js";
import { Diagram } from "./network/diagram.js";
import { KINDS } from "./kinds.js";
import { renderAlerts } from "./panels/alerts.js";
import { renderBranch } from "./panels/branch.js";
import { renderBranches } from "./panels/branches.js";
import { renderBus } from "./panels/bus.js";
import { renderEvidence } from "./panels/evidence.js";
import { HeatMap } from "./panels/heatmap.js";
import { renderOutages } from "./panels/outages.js";
import { renderReceivers } from "./panels/receivers.js";
import { renderSources } from "./panels/sources.js";
import { renderStability } from "./panels/stability.js";
import { renderStatus } from "./panels/status.js";
import { renderSummary } from "./panels/summary.js";
import { followTimeline, renderTimeline } from "./panels/timeline.js";
import { followTheme } from "./theme.js";
import { isUtc, switchZone } from "./time.js";

const NAME_KEY = "gridjac.name";
const TABS = { jacobian: "Jacobian", branches: "Branches", outages: "Outages" };

const feed = new Feed(() => queueMicrotask(render)); // so that a fault in a panel cannot stop the feed
const diagram = new Diagram(feed, (branch) => attempt(() => feed.operate(branch)));
const heatMap = new HeatMap(feed);
// By the id of their section. One that is not shown is not drawn, and so asks the service for nothing.
const PANELS = {
  alerts: renderAlerts,
  bus: renderBus,
  branch: renderBranch,
  alert: renderEvidence,
  stability: renderStability,
  sources: renderSources,
  branches: renderBranches,
  outages: renderOutages,
  network: () => diagram.render(),
  jacobian: () => heatMap.render(),
};
let lastSelection = feed.selection;

function render() {
  renderStatus(feed);
  patch($("#zone"), isUtc() ? "Local time" : "UTC");
  if (feed.locked) askForToken(hasToken() ? "The service did not accept that token." : "This service needs a token.");
  if (!feed.site) return;
  showDetail();
  for (const part of [renderReceivers, renderSummary, renderTimeline]) part(feed);
  const shown = Object.keys(PANELS).filter((id) => isShown($(`#${id}`)));
  feed.wantBranches(shown.includes("branches"));
  for (const id of shown) PANELS[id](feed);
}

/** The bus, the branch and the alert share one place, which on a small screen may be out of sight. */
function showDetail() {
  const { selection } = feed;
  const detail = selection.alert ? "alert" : selection.branch ? "branch" : "bus";
  for (const id of ["bus", "branch", "alert"]) $(`#${id}`).hidden = id !== detail;
  if (selection === lastSelection) return;
  lastSelection = selection;
  $("#alert form").note.value = "";
  if (detail !== "bus") $(`#${detail}`).scrollIntoView({ block: "nearest" });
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

function goToBus(bus) {
  feed.select({ bus });
  diagram.reveal(bus);
  heatMap.reveal(bus);
}

/** A tie has no panel of its own, and is shown with its bus. */
function goToBranch(id, opened = false) {
  const [branch, tie] = [feed.site.branches, feed.site.ties].map((lines) => lines.find((line) => line.id === id));
  if (tie) return goToBus(tie.bus);
  if (!branch) return toast(`There is no longer a branch “${id}”.`);
  feed.select({ branch: id, opened });
  diagram.reveal(branch.from);
}

function goToAlert(alert) {
  const { branch, buses, source } = feed.alerts.find(({ id }) => id === alert) ?? {};
  feed.select({ alert, branch });
  if (buses?.length && !source) diagram.reveal(buses[0]);
}

// What a click does, by the data attribute of the button or card that it falls on.
const ACTIONS = {
  select: goToBus,
  showBranch: (id) => goToBranch(id),
  whatIf: (id, element) => goToBranch(id, element.getAttribute("aria-pressed") !== "true"),
  showAlert: goToAlert,
  acknowledge: (id) => feed.acknowledge(id),
  operate: (id) => feed.operate(id),
  travel: (time) => feed.travel(Number(time)),
  download,
  choose(name, { dataset }) {
    feed.choices[name] = dataset.option;
    render();
  },
  tab(name) {
    $("main").dataset.shown = name;
    $(`#${name} [data-tab=${name}]`).focus({ preventScroll: true });
    render();
  },
  async skip(alert, { dataset }) {
    await post(`v1/receivers/${encodeURIComponent(dataset.receiver)}/skip`, { alert });
    feed.refresh();
  },
};

document.addEventListener("click", ({ target }) => {
  const element = target.closest("button, article");
  const action = Object.keys(element?.dataset ?? {}).find((name) => name in ACTIONS);
  if (action) attempt(() => ACTIONS[action](element.dataset[action], element));
});

for (const id of Object.keys(TABS)) {
  const tab = ([name, title]) => html("button", { "data-tab": name, "aria-pressed": name === id }, title);
  $(`#${id} h2`).after(html("span", { class: "tabs", role: "group" }, Object.entries(TABS).map(tab)));
}

$("#acknowledge-all").addEventListener("click", () =>
  attempt(async () => {
    const buttons = document.querySelectorAll("#alerts [data-acknowledge]");
    for (const id of [...buttons].map(({ dataset }) => dataset.acknowledge)) await feed.acknowledge(id);
  }),
);

$("#alerts select").append(...Object.entries(KINDS).map(([value, [title]]) => html("option", { value }, title)));
$("#alerts form").addEventListener("input", () => feed.site && renderAlerts(feed));
$("#alerts form").addEventListener("reset", () => setTimeout(render)); // the fields are cleared after this event
$("#alerts form").addEventListener("submit", (event) => event.preventDefault());
$("#branches input").addEventListener("input", () => renderBranches(feed));

$("#alert form").who.value = localStorage.getItem(NAME_KEY) ?? "";
$("#alert form").addEventListener("submit", (event) => {
  event.preventDefault();
  const { who, note } = event.target;
  localStorage.setItem(NAME_KEY, who.value);
  attempt(async () => {
    await feed.acknowledge(feed.selection.alert, { name: who.value, note: note.value });
    note.value = "";
  });
});

$("#find").addEventListener("focus", () => {
  const { buses = [], branches = [] } = feed.site ?? {};
  $("#names").replaceChildren(...[...buses, ...branches].map(({ id }) => html("option", { value: id })));
});

$("#find").addEventListener("change", ({ target }) => {
  const wanted = target.value.trim();
  if (!wanted || !feed.site) return;
  const named = (items) => items.find(({ id }) => id.toLowerCase() === wanted.toLowerCase());
  const [bus, branch] = [named(feed.site.buses), named([...feed.site.branches, ...feed.site.ties])];
  if (bus) goToBus(bus.id);
  else if (branch) goToBranch(branch.id);
  else toast(`There is no bus or branch “${wanted}”.`);
});

$("#zone").addEventListener("click", () => {
  switchZone();
  render();
});

$("#sign-in form").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(event.target.token.value.trim());
  event.target.reset();
  $("#sign-in").close();
  feed.refresh();
});

$("#sign-in").addEventListener("close", () => feed.locked && feed.refresh());

const charts = new ResizeObserver(() => requestAnimationFrame(render));
for (const id of ["stability", "branch", "alert"]) charts.observe($(`#${id} .view`));
followTimeline(feed);
followTheme($("#theme"), render);
feed.run();
