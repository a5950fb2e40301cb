// Where each node goes, in pixels.

import cytoscape from "../../vendor/cytoscape.js";

const MAX_STRETCH = 2; // How far one axis may be stretched to fill the box.
const NODE_GAP_PX = 40;

/** Points by node id, in any scale: the file's coordinates if most nodes have them. */
export function shapeOf(nodes, links) {
  const known = nodes.filter((node) => node.pos);
  if (known.length * 2 <= nodes.length) return bySprings(nodes, links);
  const points = new Map(known.map(({ id, pos }) => [id, { x: pos[0], y: -pos[1] }]));
  placeAmongNeighbours(points, nodes, links);
  return points;
}

/** The shape scaled into a box, with nodes that would hide each other moved apart. */
export function fitInto(shape, width, height, margin) {
  const [xs, ys] = ["x", "y"].map((axis) => extent([...shape.values()].map((at) => at[axis])));
  const scaleX = Math.max(1, width - 2 * margin.x) / xs.size;
  const scaleY = Math.max(1, height - 2 * margin.y) / ys.size;
  const limit = Math.min(scaleX, scaleY) * MAX_STRETCH;
  const place = (value, { middle, size }, scale) =>
    size ? (value - middle) * Math.min(scale, limit) : 0;
  const points = new Map();
  for (const [id, { x, y }] of shape) {
    points.set(id, { x: width / 2 + place(x, xs, scaleX), y: height / 2 + place(y, ys, scaleY) });
  }
  const room = Math.sqrt((width * height) / points.size);
  const keepInside = (at) => {
    at.x = Math.min(width - margin.x, Math.max(margin.x, at.x));
    at.y = Math.min(height - margin.y, Math.max(margin.y, at.y));
  };
  for (let round = 0; round < 30; round++) {
    if (!separate([...points.values()], Math.min(NODE_GAP_PX, room / 2))) break;
    points.forEach(keepInside);
  }
  return points;
}

function extent(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return { middle: (low + high) / 2, size: high - low };
}

function bySprings(nodes, links) {
  const graph = cytoscape({
    styleEnabled: true,
    elements: [
      ...nodes.map(({ id }) => ({ data: { id: `n${id}` } })),
      ...links.map(({ source, target }) => ({
        data: { source: `n${source}`, target: `n${target}` },
      })),
    ],
  });
  // Start from rows ordered by distance, not from random places, so that few links cross.
  const side = 100 * Math.sqrt(nodes.length);
  const boundingBox = { x1: 0, y1: 0, w: side, h: side };
  graph.layout({ name: "breadthfirst", boundingBox }).run();
  // In a symmetric graph such as a ring that gives one row, which springs could never leave.
  if (new Set(graph.nodes().map((node) => node.position("y"))).size === 1 && nodes.length > 2) {
    graph.layout({ name: "breadthfirst", boundingBox, roots: graph.nodes().first() }).run();
  }
  const numIter = Math.min(1000, Math.ceil(5e6 / nodes.length ** 2)); // An iteration costs nodes².
  graph.layout({ name: "cose", animate: false, randomize: false, boundingBox, numIter }).run();
  const points = new Map(graph.nodes().map((node) => [node.id().slice(1), { ...node.position() }]));
  graph.destroy();
  return points;
}

/** Put each node that has no point between its placed neighbours, or else in the middle. */
function placeAmongNeighbours(points, nodes, links) {
  const mean = (all) => ({
    x: all.reduce((sum, at) => sum + at.x, 0) / all.length,
    y: all.reduce((sum, at) => sum + at.y, 0) / all.length,
  });
  const placedNeighbours = (id) =>
    links
      .filter((link) => link.source === id || link.target === id)
      .flatMap((link) => points.get(link.source === id ? link.target : link.source) ?? []);
  const left = new Set(nodes.map((node) => node.id).filter((id) => !points.has(id)));
  while (left.size) {
    const next = [...left].find((id) => placedNeighbours(id).length) ?? [...left][0];
    const around = placedNeighbours(next);
    points.set(next, mean(around.length ? around : [...points.values()]));
    left.delete(next);
  }
}

/** Push apart each pair that is closer than the gap. Returns whether there was one. */
function separate(points, gap) {
  let moved = false;
  points.forEach((one, index) => {
    for (let later = index + 1; later < points.length; later++) {
      const other = points[later];
      const [dx, dy] = [other.x - one.x, other.y - one.y];
      if (dx * dx + dy * dy >= (gap - 0.5) ** 2) continue;
      const angle = dx || dy ? Math.atan2(dy, dx) : later;
      const push = (gap - Math.hypot(dx, dy)) / 2;
      const [x, y] = [push * Math.cos(angle), push * Math.sin(angle)];
      Object.assign(one, { x: one.x - x, y: one.y - y });
      Object.assign(other, { x: other.x + x, y: other.y + y });
      moved = true;
    }
  });
  return moved;
}
