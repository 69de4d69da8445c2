// Places buses so that distance on the page follows distance in the grid.
// This is stress minimisation by stochastic gradient descent (Zheng, Pawar and Goodman, 2018). In a large grid a
// bus heeds only its near neighbours and a few pivots, so the cost is linear. The same grid gives the same picture.

import { adjacency, nearest } from "./paths.js";

const ALL_PAIRS_BUSES = 320;
const PIVOTS = 40;
const NEIGHBOURS = 60;
const SWEEPS = 40;
const LAST_STEP = 0.02;
const LEAST_GAP = 1; // between any two buses
const LATTICE_WIDTH = 10000;
const PAIRS_FOR_RETRIES = 40000; // a small grid is laid out several times, and the fewest crossings win
const MAX_TRIES = 12;

/** An [x, y] for each bus, with the longer extent along x. A short branch is about 1 long. */
export function layOut(buses, branches) {
  const random = seededRandom();
  const edges = [...branches, ...linksBetweenIslands(buses, branches)];
  const graph = adjacency(buses, edges);
  const pivots = shuffled([...graph.keys()], random).slice(0, PIVOTS);
  const lengths = edgeLengths(graph, edges, pivots);
  const springs = buses <= ALL_PAIRS_BUSES ? nearSprings(graph, lengths, buses) : sparseSprings(graph, lengths, pivots);
  const tries = Math.min(MAX_TRIES, Math.ceil(PAIRS_FOR_RETRIES / buses ** 2));
  const layouts = Array.from({ length: tries }, () => spread(relax(buses, shuffled(springs, random), random)));
  const crossings = layouts.map((points) => (tries > 1 ? countCrossings(points, branches) : 0));
  return levelled(layouts[crossings.indexOf(Math.min(...crossings))]);
}

/** Unseen edges that keep the islands together, as a tree with three children to a node. */
function linksBetweenIslands(buses, branches) {
  const [graph, lengths] = [adjacency(buses, branches), branches.map(() => 1)];
  const [seen, roots] = [new Set(), []];
  for (const bus of graph.keys()) {
    if (seen.has(bus)) continue;
    roots.push(bus);
    for (const { node } of nearest(graph, lengths, bus)) seen.add(node);
  }
  return roots.slice(1).map((root, position) => [roots[Math.floor(position / 3)], root]);
}

/** An edge with many buses behind it is longer, to make room for them. */
function edgeLengths(graph, edges, pivots) {
  const [behind, hops] = [edges.map(() => 0), edges.map(() => 1)];
  for (const pivot of pivots) {
    const sizes = graph.map(() => 1);
    for (const { node, edge, from } of nearest(graph, hops, pivot).slice(1).reverse()) {
      sizes[from.node] += sizes[node];
      behind[edge] += Math.min(sizes[node], graph.length - sizes[node]) / pivots.length;
    }
  }
  return behind.map((buses) => Math.max(1, (buses / 4) ** 0.68));
}

function nearSprings(graph, lengths, limit) {
  return [...graph.keys()].flatMap((a) =>
    nearest(graph, lengths, a, limit)
      .slice(1)
      .map(({ node, distance }) => ({ moved: a, anchor: node, distance, weight: distance ** -2 })),
  );
}

/** A pivot stands for its share of all the buses, though less so for those that are close to it. */
function sparseSprings(graph, lengths, pivots) {
  const share = graph.length / pivots.length;
  const far = pivots.flatMap((anchor) =>
    nearest(graph, lengths, anchor)
      .map(({ node, distance }, rank) => ({
        moved: node,
        anchor,
        distance,
        weight: Math.min(share, rank / 8) / distance ** 2,
      }))
      .slice(1),
  );
  return nearSprings(graph, lengths, NEIGHBOURS).concat(far);
}

function relax(buses, springs, random) {
  const x = Float64Array.from({ length: buses }, random);
  const y = Float64Array.from({ length: buses }, random);
  const firstStep = springs.reduce((step, { weight }) => Math.max(step, 1 / weight), 1);
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    const step = firstStep * (LAST_STEP / firstStep) ** (sweep / (SWEEPS - 1));
    for (const { moved, anchor, distance, weight } of springs) {
      const dx = x[moved] - x[anchor];
      const dy = y[moved] - y[anchor];
      const pull = Math.min(1, weight * step) * (1 - distance / (Math.sqrt(dx * dx + dy * dy) || 1));
      x[moved] -= pull * dx;
      y[moved] -= pull * dy;
    }
  }
  return Array.from(x, (_, bus) => [x[bus], y[bus]]);
}

/** Pushes apart the points that are too close. Only those in adjoining squares of a lattice can be. */
function spread(points) {
  const square = ([x, y]) => Math.floor(x / LEAST_GAP) * LATTICE_WIDTH + Math.floor(y / LEAST_GAP);
  const adjoining = [-1, 0, 1].flatMap((across) => [-1, 0, 1].map((down) => across * LATTICE_WIDTH + down));
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    const squares = new Map();
    for (const point of points) {
      const own = square(point);
      for (const offset of adjoining) for (const other of squares.get(own + offset) ?? []) separate(point, other);
      squares.set(own, [...(squares.get(own) ?? []), point]);
    }
  }
  return points;
}

function separate(a, b) {
  const [dx, dy] = [a[0] - b[0], a[1] - b[1]];
  const push = (LEAST_GAP / (Math.sqrt(dx * dx + dy * dy) || 1) - 1) / 2;
  if (push <= 0) return;
  [a[0], a[1], b[0], b[1]] = [a[0] + push * dx, a[1] + push * dy, b[0] - push * dx, b[1] - push * dy];
}

function countCrossings(points, edges) {
  const side = ([a, b], c) => {
    const [[ax, ay], [bx, by], [cx, cy]] = [points[a], points[b], points[c]];
    return (bx - ax) * (cy - ay) - (by - ay) * (cx - ax);
  };
  const splits = (edge, [c, d]) => side(edge, c) * side(edge, d) < -1e-9;
  return edges.reduce((sum, one) => sum + edges.filter((other) => splits(one, other) && splits(other, one)).length, 0);
}

/** Turned so that the principal axis is horizontal. */
function levelled(points) {
  const mean = (of) => points.reduce((sum, point) => sum + of(point), 0) / points.length;
  const [cx, cy] = [mean(([x]) => x), mean(([, y]) => y)];
  const angle =
    Math.atan2(
      2 * mean(([x, y]) => (x - cx) * (y - cy)),
      mean(([x, y]) => (x - cx) ** 2 - (y - cy) ** 2),
    ) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return points.map(([x, y]) => [x * cos + y * sin, y * cos - x * sin]);
}

function seededRandom() {
  let state = 12345;
  return () => (state = (state * 48271) % 2147483647) / 2147483647;
}

function shuffled(items, random) {
  for (let last = items.length - 1; last > 0; last--) {
    const other = Math.floor(random() * (last + 1));
    [items[last], items[other]] = [items[other], items[last]];
  }
  return items;
}
