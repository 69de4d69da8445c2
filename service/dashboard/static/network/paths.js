// Shortest paths. A graph is, for each node, a list of {node, edge}; `lengths` is indexed by edge.

export function adjacency(nodes, edges) {
  const graph = Array.from({ length: nodes }, () => []);
  edges.forEach(([a, b], edge) => {
    graph[a].push({ node: b, edge });
    graph[b].push({ node: a, edge });
  });
  return graph;
}

/** Dijkstra's method: the nearest `limit` nodes in order, each with its distance and the step that reached it. */
export function nearest(graph, lengths, start, limit = Infinity) {
  const reached = new Map();
  const frontier = [{ node: start, distance: 0 }]; // furthest first
  while (frontier.length && reached.size < limit) {
    const step = frontier.pop();
    if (reached.has(step.node)) continue;
    reached.set(step.node, step);
    for (const { node, edge } of graph[step.node]) {
      if (!reached.has(node)) insert(frontier, { node, edge, from: step, distance: step.distance + lengths[edge] });
    }
  }
  return [...reached.values()];
}

function insert(frontier, step) {
  let [low, high] = [0, frontier.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (frontier[middle].distance > step.distance) low = middle + 1;
    else high = middle;
  }
  frontier.splice(low, 0, step);
}
