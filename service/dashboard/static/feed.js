// What the service last said, kept fresh by polling and by the alert stream.

import { Refusal, alertStream, get, post } from "./api.js";
import { Matrix } from "./matrix.js";
import { Questions } from "./questions.js";
import { iso } from "./time.js";

const ALERTS_KEPT = 200;
const POLL_MS = 1000;
const POLL_MS_PER_BUS = 1.5; // a large grid's documents are megabytes
const RECONNECT_MS = 1000;
const SWITCHING_HOLD_MS = 5000; // for so long an alert outranks /v1/site, which may lag it
const SPAN_MS = 1800000; // of the slider, at first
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
  receivers = [];
  history = null; // how far back it reaches
  branches = new Map(); // worst first; fetched only while something shows them
  selection = {}; // {bus}, {branch, opened} or {alert, branch}
  choices = {}; // of what the panels show, by name
  at = null; // the past time that is asked for, in milliseconds; null for the present
  shownAt = null; // the one that has been fetched
  spanMs = SPAN_MS;
  viewEnd = null; // of the slider, which stands still while the past is shown
  viewEndsAtPresent = true; // or where the present was when it was left
  failure = null; // why the last poll failed
  lastContact = null;

  #switchings = new Map();
  #alertChanges = 0;
  #tableIsShown = false;
  #ties = new Map(); // at `shownAt`
  #truth = undefined; // the demo's; null once the service turns out not to be the demo
  #wake = () => {};

  constructor(changed) {
    this.changed = changed;
    this.questions = new Questions(changed);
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

  get selected() {
    return this.selection.bus ?? null;
  }

  /** The truth, which is only of the present. */
  get demo() {
    return this.shownAt === null ? this.#truth : null;
  }

  get gaps() {
    return this.history?.gaps ?? [];
  }

  /** The time of the newest frame that is known of. */
  get newest() {
    return (this.shownAt === null && this.matrix?.time) || this.history?.until;
  }

  /** It changes whenever an answer about the alerts might. */
  get alertsVersion() {
    return `${this.#alertChanges} ${this.alerts.at(-1)?.id}`;
  }

  /** The span of the slider and the trends, as {since, until} in milliseconds; null while there is no history. */
  view() {
    if (!this.history?.since) return null;
    const [first, until] = [Date.parse(this.history.since), this.viewEnd ?? Date.parse(this.history.until)];
    return { since: Math.min(Math.max(first, until - this.spanMs), until), until };
  }

  /** Shows a past time, or with null the present. The panels follow once it has been fetched. */
  travel(time) {
    this.at = time;
    if (time === null) Object.assign(this, { viewEnd: null, viewEndsAtPresent: true });
    else if (this.view()) this.#keepInView(time);
    this.refresh();
  }

  setSpan(spanMs) {
    Object.assign(this, { spanMs, viewEnd: null, viewEndsAtPresent: true });
    this.travel(this.at);
  }

  #keepInView(time) {
    const [{ since, until }, newest] = [this.view(), Date.parse(this.history.until)];
    if (time >= since && time <= until) this.viewEnd = until;
    else {
      this.viewEnd = Math.min(Math.max(time, Date.parse(this.history.since)) + this.spanMs / 2, newest);
      this.viewEndsAtPresent = this.viewEnd === newest;
    }
  }

  atQuery(separator = "?", at = this.shownAt) {
    return at === null ? "" : `${separator}at=${iso(at)}`;
  }

  wantBranches(isShown) {
    if (isShown && !this.#tableIsShown) this.refresh();
    this.#tableIsShown = isShown;
  }

  openBranches() {
    return [...this.site.branches, ...this.site.ties].filter((line) => !this.isClosed(line)).map(({ id }) => id);
  }

  isClosed(branch) {
    if (this.shownAt !== null) return (this.branches.get(branch.id) ?? this.#ties.get(branch.id))?.in_service ?? true;
    const switching = this.#switchings.get(branch.id);
    return switching?.until > performance.now() ? switching.closed : branch.in_service;
  }

  select(selection) {
    this.selection = selection;
    this.changed();
    this.refresh();
  }

  /** `said` may have a name and a note. */
  async acknowledge(id, said) {
    const marked = await (await post(`v1/alerts/${encodeURIComponent(id)}/acknowledge`, said)).json();
    this.#setAlerts(this.alerts.map((alert) => (alert.id === id ? marked : alert)));
  }

  /** In the demo: trips a closed branch, or closes an open one. */
  async operate(id) {
    const branch = this.demo.branches.get(id);
    await post("demo/switch", { branch: id, closed: !branch.in_service });
    branch.in_service = !branch.in_service;
    this.refresh();
  }

  async #poll() {
    const [changesBefore, at] = [this.#alertChanges, this.at];
    const site = await get("v1/site");
    const isKept = at !== null && at === this.shownAt && this.matrix && !this.matrix.stale; // the past does not change
    const [{ alerts }, { sources, problems }, estimate, advice, receivers, history, truth] = await Promise.all([
      get(`v1/alerts?last=${ALERTS_KEPT}`),
      get("v1/sources"),
      isKept ? null : this.#getEstimate(at),
      get("v1/advice").catch(unlessRefused),
      get("v1/receivers").catch(unlessRefused),
      get("v1/history").catch(unlessRefused),
      this.#truth === null ? null : this.#getDemo(),
    ]);
    Object.assign(this, { site, sources, problems, history: history ?? this.history });
    this.advice = advice?.advice ?? [];
    this.receivers = receivers?.receivers ?? [];
    this.#truth = truth;
    if (estimate) {
      const { branches, ...rest } = estimate;
      Object.assign(this, rest, { shownAt: at, branches: byId(branches?.branches ?? []) });
      this.#ties = byId(branches?.ties ?? []);
    }
    if (this.#alertChanges === changesBefore) this.alerts = alerts; // otherwise they are already out of date
  }

  async #getEstimate(at) {
    const { bus, branch, alert } = this.selection;
    const wantsBranches = at !== null || this.#tableIsShown || (!alert && (bus ?? branch));
    let noMatrixBecause = "";
    const [jacobian, stability, branches] = await Promise.all([
      get(`v1/jacobian${this.atQuery("?", at)}`).catch((error) => {
        noMatrixBecause = error.message;
        return unlessRefused(error);
      }),
      get(`v1/stability${this.atQuery("?", at)}`).catch(unlessRefused),
      wantsBranches ? get(`v1/branches?order=worst${this.atQuery("&", at)}`).catch(unlessRefused) : null,
    ]);
    // In the past the branches give the topology, and a Jacobian must not be shown on a wrong one.
    const matrix = jacobian && (at === null || branches) ? new Matrix(jacobian) : null;
    return { matrix, noMatrixBecause: noMatrixBecause || "the service did not give the branches", stability, branches };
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
