// Places buses at their coordinates, with north up. Those that have none go among their neighbours.

import { adjacency } from "./paths.js";

const SPACINGS_ACROSS = 1.5; // times the square root of the number of buses
const SWEEPS = 30;
const SAME_PLACE = 0.05;
const FAN = 0.2; // the radius of the ring on which the buses of one substation stand
const RADIAN = Math.PI / 180;

const isLocated = ({ latitude, longitude }) => latitude != null && longitude != null;

/** Whether the buses lie at two places or more. */
export const canMap = (buses) =>
  new Set(buses.filter(isLocated).map((bus) => `${bus.latitude} ${bus.longitude}`)).size > 1;

/** An [x, y] for each bus. The usual distance between neighbours is about 1. */
export function mapOut(buses, ends) {
  const points = projected(buses);
  const graph = adjacency(buses.length, ends);
  const loose = [];
  // Outwards from the located buses, so that each has a placed neighbour to start from.
  const reached = [...points.keys()].filter((bus) => points[bus]);
  for (const bus of reached) {
    for (const { node } of graph[bus]) {
      if (points[node]) continue;
      points[node] = points[bus];
      loose.push(node);
      reached.push(node);
    }
  }
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    for (const bus of loose) points[bus] = mean(graph[bus].map(({ node }) => points[node]));
  }
  return fannedOut(withStrays(points), buses);
}

/** Equirectangular about the first located bus's meridian, which also keeps a grid across 180° in one piece. */
function projected(buses) {
  const located = buses.filter(isLocated);
  const narrowing = Math.cos(RADIAN * mean(located.map(({ latitude }) => [latitude, 0]))[0]);
  const east = (bus) => ((bus.longitude - located[0].longitude + 540) % 360) - 180;
  const points = buses.map((bus) => (isLocated(bus) ? [east(bus) * narrowing, -bus.latitude] : null));
  const unit = Math.max(...ranges(points).map(([low, high]) => high - low)) / SPACINGS_ACROSS / Math.sqrt(buses.length);
  return points.map((point) => point?.map((value) => value / (unit || 1)));
}

/** Buses that no branch joins to a located one stand in rows below the map. */
function withStrays(points) {
  const [[left, right], [, bottom]] = ranges(points);
  const across = Math.max(Math.floor(right - left), Math.ceil(Math.sqrt(points.length)));
  let strays = -1;
  return points.map((point) => point ?? [left + (++strays % across), bottom + 1 + Math.floor(strays / across)]);
}

/** Where several buses fall on one place they form a ring, around the one that is located there if only one is. */
function fannedOut(points, buses) {
  const places = new Map();
  points.forEach((point, bus) => {
    const place = String(point.map((value) => Math.round(value / SAME_PLACE)));
    places.set(place, [...(places.get(place) ?? []), bus]);
  });
  for (const together of places.values()) {
    if (together.length === 1) continue;
    const loose = together.filter((bus) => !isLocated(buses[bus]));
    const [ring, radius] = loose.length === together.length - 1 ? [loose, 2 * FAN] : [together, FAN];
    ring.forEach((bus, k) => {
      const angle = 2 * Math.PI * (k / ring.length + 0.1);
      points[bus] = [points[bus][0] + radius * Math.cos(angle), points[bus][1] + radius * Math.sin(angle)];
    });
  }
  return points;
}

const mean = (points) => [0, 1].map((axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length);

const ranges = (points) =>
  [0, 1]
    .map((axis) => points.filter(Boolean).map((point) => point[axis]))
    .map((all) => [Math.min(...all), Math.max(...all)]);
