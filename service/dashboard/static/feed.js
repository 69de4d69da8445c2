// What the service last said, kept fresh by polling and by the alert stream.

import { Refusal, alertStream, get, post } from "./api.js";
import { Matrix } from "./matrix.js";

const ALERTS_KEPT = 200;
const POLL_MS = 1000;
const POLL_MS_PER_BUS = 1.5; // a large grid's documents are megabytes
const RECONNECT_MS = 1000;
const SWITCHING_HOLD_MS = 5000; // for so long an alert outranks /v1/site, which may lag it
const CLOSED_AFTER = { branch_opened: false, branch_closed: true };

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** For documents that a working service may not have. */
const unlessRefused = (error) => {
  if (error instanceof Refusal && error.status !== 401) return null;
  throw error;
};

export class Feed {
  site = null;
  matrix = null;
  noMatrixBecause = "";
  stability = null;
  sources = [];
  problems = []; // with the service itself
  advice = [];
  alerts = []; // oldest first
  branches = new Map(); // fetched only while a bus is selected
  selected = null;
  demo = undefined; // the truth; null once the service turns out not to be the demo
  failure = null; // why the last poll failed
  lastContact = null;

  #switchings = new Map();
  #alertChanges = 0;
  #wake = () => {};

  constructor(changed) {
    this.changed = changed;
  }

  async run() {
    this.#listen();
    for (;;) {
      const woken = new Promise((resolve) => (this.#wake = resolve));
      try {
        await this.#poll();
        Object.assign(this, { failure: null, lastContact: new Date() });
      } catch (error) {
        this.failure = error;
      }
      this.changed();
      const pause = POLL_MS + POLL_MS_PER_BUS * (this.site?.buses.length ?? 0);
      await (this.locked ? woken : Promise.race([woken, sleep(pause)]));
    }
  }

  get locked() {
    return this.failure?.status === 401;
  }

  refresh() {
    this.#wake();
  }

  isClosed(branch) {
    const switching = this.#switchings.get(branch.id);
    return switching?.until > performance.now() ? switching.closed : branch.in_service;
  }

  select(bus) {
    this.selected = bus;
    this.changed();
    this.refresh();
  }

  async acknowledge(id) {
    await post(`v1/alerts/${encodeURIComponent(id)}/acknowledge`);
    this.#setAlerts(this.alerts.map((alert) => (alert.id === id ? { ...alert, acknowledged: true } : alert)));
  }

  /** In the demo: trips a closed branch, or closes an open one. */
  async operate(id) {
    const branch = this.demo.branches.get(id);
    await post("demo/switch", { branch: id, closed: !branch.in_service });
    branch.in_service = !branch.in_service;
    this.refresh();
  }

  async #poll() {
    const changesBefore = this.#alertChanges;
    const site = await get("v1/site");
    const [{ alerts }, { sources, problems }, matrix, stability, advice, branches, demo] = await Promise.all([
      get(`v1/alerts?last=${ALERTS_KEPT}`),
      get("v1/sources"),
      this.#getMatrix(),
      get("v1/stability").catch(unlessRefused),
      get("v1/advice").catch(unlessRefused),
      this.selected === null ? null : get("v1/branches").catch(unlessRefused),
      this.demo === null ? null : this.#getDemo(),
    ]);
    Object.assign(this, { site, sources, problems, matrix, stability, demo });
    this.advice = advice?.advice ?? [];
    this.branches = byId(branches?.branches ?? []);
    if (this.#alertChanges === changesBefore) this.alerts = alerts; // otherwise they are already out of date
  }

  async #getMatrix() {
    try {
      return new Matrix(await get("v1/jacobian"));
    } catch (error) {
      this.noMatrixBecause = error.message;
      return unlessRefused(error);
    }
  }

  async #getDemo() {
    try {
      const truth = await get("demo/truth");
      return { ...truth, matrix: new Matrix(truth.jacobian), branches: byId(truth.branches) };
    } catch (error) {
      if (error.status === 404) return null;
      throw error;
    }
  }

  async #listen() {
    for (;;) {
      try {
        if (this.site && !this.failure) for await (const alert of alertStream()) this.#receive(alert);
      } catch {
        this.refresh(); // the poll finds out what is wrong, and fetches the alerts that were missed
      }
      await sleep(RECONNECT_MS);
    }
  }

  #receive(alert) {
    if (alert.kind in CLOSED_AFTER) {
      const until = performance.now() + SWITCHING_HOLD_MS;
      this.#switchings.set(alert.branch, { closed: CLOSED_AFTER[alert.kind], until });
    }
    this.#setAlerts([...this.alerts.filter(({ id }) => id !== alert.id), alert].slice(-ALERTS_KEPT));
    this.refresh();
  }

  #setAlerts(alerts) {
    this.alerts = alerts;
    this.#alertChanges += 1;
    this.changed();
  }
}

const byId = (items) => new Map(items.map((item) => [item.id, item]));
