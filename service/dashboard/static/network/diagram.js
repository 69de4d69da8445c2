// The network as a diagram. Lines and symbols keep their size on the screen as it zooms.

import { $, hideTooltip, patch, scale, showTooltip, svg, update } from "../dom.js";
import { plural, power } from "../format.js";
import { whatIf } from "../panels/branch.js";
import { choice } from "../panels/parts.js";
import { Viewport, clamp } from "../viewport.js";
import { labels } from "./labels.js";
import { layOut } from "./layout.js";
import { canMap, mapOut } from "./map.js";
import { SHAPES, legend, openMark } from "./marks.js";

const MARGIN = 34;
const MAX_STRETCH = 1.5; // of one axis against the other, to fill the panel
const PARALLEL_GAP = 0.22; // between circuits, as a share of a short branch
const TIE_LENGTH = 0.4; // as a share of a short branch
const LONGEST_TIE = 30; // in pixels, when all fits: within the margin
// The length of a short branch on the screen, in pixels, at which:
const LABELLED = 18;
const REVEALED = 56;
const CLOSEST = 160;
const CLOSEST_ON_A_MAP = 640; // where a city's buses crowd

export class Diagram {
  #drawn = "";
  #fitted = "";
  #isMap = false;
  #buses = new Map(); // id: {id, point, at, neighbours, ties, element}
  #branches = new Map(); // id: {from, to, circuit, middle, element}
  #ties = new Map(); // id: {from, angle, middle, element}
  #flagged = []; // open branches, the newest last, so that it is the one that pulses
  #unit = 1; // a short branch in pixels, when all fits

  constructor(feed, operate) {
    this.feed = feed;
    this.layers = ["branches", "buses"].map((name) => svg("g", { class: name }));
    this.scene = svg("g", {}, this.layers);
    this.labels = svg("g", { class: "labels" });
    this.flags = svg("g", {});
    $("#network .view svg").append(this.scene, this.labels, this.flags);
    this.viewport = new Viewport($("#network .view svg"), {
      moved: () => this.render(),
      hovered: (event) => this.#hover(event),
      clicked: (event) => {
        const { bus, branch } = under(event);
        if (feed.demo?.branches.has(branch)) operate(branch);
        feed.select(this.#branches.has(branch) ? { branch } : { bus: bus ?? this.#ties.get(branch)?.from });
      },
    });
  }

  render() {
    const { site, demo, selected } = this.feed;
    if (!site || !this.viewport.width) return;
    const layouts = canMap(site.buses) ? ["Map", "Diagram"] : [];
    this.#isMap = (this.feed.choices.layout ?? layouts[0]) === "Map" && layouts.length > 0;
    patch($("#network .controls"), layouts.length > 0 && choice("layout", layouts, this.#isMap ? "Map" : "Diagram"));
    this.#build(site);
    this.#fit();
    patch($("#network .legend"), legend(site));
    for (const bus of site.buses) {
      const [status, { element }] = [this.#status(bus), this.#buses.get(bus.id)];
      update(element, "class", `bus ${status}`);
      update(element.firstChild, "class", `mark ${status}${bus.metered ? "" : " hollow"}`);
      update(element.firstChild, "d", SHAPES[status]);
    }
    const open = new Set(this.feed.openBranches());
    const overloaded = new Set(whatIf(this.feed).value?.violations.map(({ branch }) => branch));
    for (const [id, { from, to, element }] of [...this.#branches, ...this.#ties]) {
      const isSelected = id === this.feed.selection.branch || from === selected || to === selected;
      const state = open.has(id) ? " open" : isSelected ? " selected" : overloaded.has(id) ? " overloaded" : "";
      update(element, "class", `branch${state}`);
    }
    this.#move();
    this.#flagged = [...new Set([...this.#flagged, ...open])].filter((id) => open.has(id));
    patch(
      this.flags,
      this.#flagged.map((id) => this.#flag(id)),
      this.#buses.has(selected) && this.#ring(selected),
    );
    const sizes = [plural(site.buses.length, "bus", "buses"), plural(site.branches.length, "branch", "branches")];
    const size = [...sizes, ...(site.ties.length ? [plural(site.ties.length, "tie")] : [])].join(", ");
    patch($("#network .hint"), demo ? `${size} · click a line to trip or close it` : size);
  }

  reveal(bus) {
    if (this.#buses.has(bus))
      this.viewport.centre(...this.#buses.get(bus).at, this.#unit < LABELLED ? REVEALED / this.#unit : 1);
  }

  #status(bus) {
    return bus.type === "slack" ? "slack" : (this.feed.matrix?.statusOf(bus.id) ?? "pending");
  }

  #line(id) {
    return this.#branches.get(id) ?? this.#ties.get(id);
  }

  #build({ buses, branches, ties }) {
    const places = [...buses, ...branches, ...ties].map(({ id, from, to, bus }) => [id, from, to, bus]);
    const topology = JSON.stringify([places, this.#isMap && buses.map((bus) => [bus.latitude, bus.longitude])]);
    if (topology === this.#drawn) return;
    [this.#drawn, this.#fitted] = [topology, ""];
    const position = new Map(buses.map(({ id }, index) => [id, index]));
    const ends = branches.map(({ from, to }) => [position.get(from), position.get(to)]);
    const points = this.#isMap ? mapOut(buses, ends) : layOut(buses.length, ends);
    this.#buses = new Map(
      buses.map(({ id }, k) => [id, { id, point: points[k], neighbours: [], ties: [], element: busElement(id) }]),
    );
    for (const { from, to } of branches) {
      this.#buses.get(from).neighbours.push(this.#buses.get(to));
      this.#buses.get(to).neighbours.push(this.#buses.get(from));
    }
    const circuits = new Map();
    this.#branches = new Map(
      branches.map(({ id, from, to }, index) => {
        const pair = String([...ends[index]].sort());
        circuits.set(pair, (circuits.get(pair) ?? -1) + 1);
        return [id, { from, to, circuit: circuits.get(pair), element: branchElement(id) }];
      }),
    );
    this.#ties = new Map(ties.map(({ id, bus }) => [id, { from: bus, element: branchElement(id) }]));
    for (const tie of this.#ties.values()) this.#buses.get(tie.from).ties.push(tie);
    const lines = [...this.#branches.values(), ...this.#ties.values()];
    this.layers[0].replaceChildren(...lines.map(({ element }) => element));
    this.layers[1].replaceChildren(...[...this.#buses.values()].map(({ element }) => element));
  }

  #fit() {
    const size = [this.viewport.width, this.viewport.height];
    if (String(size) === this.#fitted) return;
    this.#fitted = String(size);
    const buses = [...this.#buses.values()];
    const ranges = [0, 1]
      .map((axis) => buses.map(({ point }) => point[axis]))
      .map((all) => [Math.min(...all), Math.max(...all)]);
    const room = ranges.map(
      ([low, high], axis) => Math.max(1, size[axis] - 2 * MARGIN * scale()) / Math.max(1, high - low),
    );
    const scales = room.map((most) => Math.min(most, (this.#isMap ? 1 : MAX_STRETCH) * Math.min(...room)));
    this.#unit = Math.sqrt(scales[0] * scales[1]);
    this.viewport.maxZoom = Math.max(2, (this.#isMap ? CLOSEST_ON_A_MAP : CLOSEST) / this.#unit);
    for (const bus of buses) {
      bus.at = ranges.map(([low, high], axis) => size[axis] / 2 + scales[axis] * (bus.point[axis] - (low + high) / 2));
      bus.element.setAttribute("transform", `translate(${bus.at})`);
    }
    for (const branch of this.#branches.values()) this.#route(branch);
    for (const bus of buses) if (bus.ties.length) this.#fanOut(bus);
  }

  /** A bus's ties are arrows, spread over the widest gap between its branches. */
  #fanOut(bus) {
    const taken = bearings(bus).sort((a, b) => a - b);
    const gaps = taken.map((angle, k) => [angle, (taken[k + 1] ?? taken[0] + 2 * Math.PI) - angle]);
    const [start, width] = gaps.sort((a, b) => b[1] - a[1])[0] ?? [-Math.PI / 2, 2 * Math.PI];
    const length = Math.min(TIE_LENGTH * this.#unit, LONGEST_TIE);
    bus.ties.forEach((tie, k) => {
      tie.angle = start + (width * (k + 1)) / (bus.ties.length + 1);
      const at = (share, turn = 0) =>
        [Math.cos, Math.sin].map((part, axis) => bus.at[axis] + share * length * part(tie.angle + turn));
      tie.middle = at(1);
      const arrow = `M${bus.at}L${at(1)}M${at(0.82, 0.15)}L${at(1)}L${at(0.82, -0.15)}`;
      for (const path of tie.element.children) path.setAttribute("d", arrow);
    });
  }

  /** The first circuit between two buses is straight, and the others bow to either side. */
  #route(branch) {
    const [[x1, y1], [x2, y2]] = [branch.from, branch.to].sort().map((bus) => this.#buses.get(bus).at);
    const offset = Math.ceil(branch.circuit / 2) * (-1) ** branch.circuit * PARALLEL_GAP * this.#unit;
    const bow = offset / (Math.hypot(x2 - x1, y2 - y1) || 1);
    const aside = (share) => [(x1 + x2) / 2 + share * (y1 - y2), (y1 + y2) / 2 + share * (x2 - x1)];
    branch.middle = aside(bow);
    for (const path of branch.element.children) path.setAttribute("d", `M${x1},${y1}Q${aside(2 * bow)} ${x2},${y2}`);
  }

  #move() {
    const { x, y, zoom } = this.viewport;
    const spacing = this.#unit * zoom;
    const radius = clamp(spacing / 6, 1.2, 7 * scale());
    update(this.scene, "transform", `translate(${x},${y}) scale(${zoom})`);
    this.scene.style.setProperty("--pixel", 1 / zoom);
    this.scene.style.setProperty("--radius", radius);
    patch(this.labels, labels(this.#toName(spacing >= LABELLED * scale()), radius, this.viewport));
  }

  /** The selected bus, and with `all` its neighbours and then the others that are in view. */
  #toName(all) {
    const { width, height } = this.viewport;
    const selected = this.#buses.get(this.feed.selected);
    const buses = new Set(all ? [selected, ...(selected?.neighbours ?? []), ...this.#buses.values()] : [selected]);
    buses.delete(undefined);
    return [...buses].flatMap((bus) => {
      const [x, y] = this.viewport.place(...bus.at);
      if (x < 0 || x > width || y < 0 || y > height) return [];
      const angles = [...bearings(bus), ...bus.ties.map(({ angle }) => angle)];
      return { id: bus.id, x, y, angles, selected: bus === selected };
    });
  }

  #flag(id) {
    const transform = `translate(${this.viewport.place(...this.#line(id).middle)}) scale(${scale()})`;
    const symbol = [svg("circle", { class: "halo", r: 20 }), openMark(), svg("text", { y: -20 }, id)];
    return svg("g", { class: "flag", "data-branch": id, transform }, symbol);
  }

  #ring(bus) {
    const [cx, cy] = this.viewport.place(...this.#buses.get(bus).at);
    return svg("circle", { class: "ring", cx, cy, r: 11 * scale() });
  }

  #hover(event) {
    const { site, demo, matrix } = this.feed;
    const ids = under(event);
    const bus = site?.buses.find(({ id }) => id === ids.bus);
    const branch = site?.branches.find(({ id }) => id === ids.branch);
    const tie = site?.ties.find(({ id }) => id === ids.branch);
    if (bus) {
      const reasons = new Set(matrix?.rowsOf(bus.id).map((row) => matrix.whyWeak(row)));
      showTooltip(event, `Bus ${bus.id}`, [
        ["Type", bus.type.toUpperCase()],
        ["PMU", bus.metered ? "yes" : "none"],
        bus.type !== "slack" && ["Rows", this.#status(bus)],
        ...[...reasons].map((reason) => reason && ["Because", reason]),
      ]);
    } else if (tie) {
      showTooltip(event, `Tie ${tie.id}`, [
        ["Bus", tie.bus],
        ["State", this.feed.isClosed(tie) ? "closed" : "open"],
      ]);
    } else if (branch) {
      const flow = this.feed.branches.get(branch.id)?.p_mw;
      showTooltip(event, `Branch ${branch.id}`, [
        ["Buses", `${branch.from} – ${branch.to}`],
        ["State", this.feed.isClosed(branch) ? "closed" : "open"],
        flow != null && ["Flow", `${power(flow)} MW`],
        demo && ["Click", demo.branches.get(branch.id).in_service ? "to trip" : "to close"],
      ]);
    } else hideTooltip();
  }
}

const bearings = (bus) => bus.neighbours.map(({ at }) => Math.atan2(at[1] - bus.at[1], at[0] - bus.at[0]));

const under = (event) => event.target.closest("[data-bus], [data-branch]")?.dataset ?? {};

const busElement = (id) => svg("g", { "data-bus": id }, svg("path", {}));

const branchElement = (id) =>
  svg("g", { "data-branch": id }, svg("path", { class: "reach" }), svg("path", { class: "line" }));
