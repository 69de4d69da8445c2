// Buses' names, each put where it covers no other name or bus, and as few lines as can be. All is in screen pixels.

import { scale, svg } from "../dom.js";

const DIRECTIONS = Array.from({ length: 12 }, (_, k) => (k * Math.PI) / 6);
const CHARACTER_WIDTH = 0.64; // as a share of the font's size
const SELECTED = { size: 15, radius: 12 };

/** Each bus is {id, x, y, angles, selected}, with the angles at which its lines leave. Earlier ones choose first. */
export function labels(buses, radius, { width, height }) {
  const taken = buses.map(({ x, y }) => ({ x, y, halfWidth: radius, halfHeight: radius }));
  const isFree = (box) =>
    box.x > box.halfWidth &&
    box.x < width - box.halfWidth &&
    box.y > box.halfHeight &&
    box.y < height - box.halfHeight &&
    !taken.some((other) => overlap(box, other));
  return buses.map((bus) => {
    const style = bus.selected
      ? { size: SELECTED.size * scale(), radius: SELECTED.radius * scale() }
      : { size: 7 * scale() + 0.75 * radius, radius };
    const boxes = clearestFirst(bus.angles).map((direction) => boxBeside(bus, direction, style));
    const box = boxes.find(isFree) ?? (bus.selected && boxes[0]);
    if (!box) return null;
    taken.push(box);
    return svg(
      "text",
      { x: box.x, y: box.y, "font-size": style.size, "font-weight": bus.selected ? 700 : 400 },
      bus.id,
    );
  });
}

function clearestFirst(angles) {
  const nearness = (direction) => Math.max(-1, ...angles.map((angle) => Math.cos(angle - direction)));
  return [...DIRECTIONS].sort((a, b) => nearness(a) - nearness(b));
}

function boxBeside({ id, x, y }, direction, { size, radius }) {
  const [halfWidth, halfHeight] = [(id.length * CHARACTER_WIDTH * size) / 2 + 1, size / 2];
  const [cos, sin] = [Math.cos(direction), Math.sin(direction)];
  const reach = Math.min((halfWidth + radius + 1) / Math.abs(cos), (halfHeight + radius + 1) / Math.abs(sin));
  return { x: x + reach * cos, y: y + reach * sin, halfWidth, halfHeight };
}

const overlap = (a, b) =>
  Math.abs(a.x - b.x) < a.halfWidth + b.halfWidth && Math.abs(a.y - b.y) < a.halfHeight + b.halfHeight;
