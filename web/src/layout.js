// Places the vertices of a graph: they push each other apart, and edges pull their ends together. Each layout starts
// from the last one, and vertices that were there before move little, so a live graph doesn't jump about.

/** @typedef {{x: number, y: number}} Point */

/** The length at which an edge is at rest. */
const SPAN = 95;
const STEPS = 90;
/** The turn between seeds of a sunflower, which spreads any number of points evenly. */
const GOLDEN_ANGLE = 2.39996;

/**
 * @param {string[]} vertices @param {{from: string, to: string}[]} edges @param {Map<string, Point>} before
 * @returns {Map<string, Point>}
 */
export function layOut(vertices, edges, before) {
  const isMostlyNew = vertices.filter((vertex) => before.has(vertex)).length < vertices.length / 2;
  const bodies = vertices.map((vertex, index) => {
    const old = before.get(vertex);
    const radius = (SPAN / 2) * Math.sqrt(index + 1);
    const start = old ?? { x: radius * Math.cos(index * GOLDEN_ANGLE), y: radius * Math.sin(index * GOLDEN_ANGLE) };
    return { x: start.x, y: start.y, pushX: 0, pushY: 0, stride: old && !isMostlyNew ? 3 : SPAN / 2 };
  });
  const indexes = new Map(vertices.map((vertex, index) => [vertex, index]));
  const springs = edges.map(({ from, to }) => [from, to].map((end) => bodies[indexes.get(end) ?? 0]));
  // In a dense graph the edges would otherwise pull it into a knot.
  const stiffness = Math.min(1, vertices.length / edges.length);

  for (let step = 0; step < STEPS; step++) {
    for (const body of bodies) {
      // A pull to the middle keeps separate parts in view. It is weaker sideways, where labels need the room.
      body.pushX = -1.5 * body.x;
      body.pushY = -2 * body.y;
      for (const other of bodies) {
        const dx = body.x - other.x;
        const dy = body.y - other.y;
        const force = (SPAN * SPAN) / Math.max(1, dx * dx + dy * dy);
        body.pushX += dx * force;
        body.pushY += dy * force;
      }
    }
    for (const [from, to] of springs) {
      const dx = to.x - from.x;
      const dy = to.y - from.y;
      const force = (0.6 * stiffness * Math.hypot(dx, dy)) / SPAN;
      from.pushX += dx * force;
      from.pushY += dy * force;
      to.pushX -= dx * force;
      to.pushY -= dy * force;
    }
    for (const body of bodies) {
      const share = Math.min(0.2, (body.stride * (1 - step / STEPS)) / (Math.hypot(body.pushX, body.pushY) || 1));
      body.x += body.pushX * share;
      body.y += body.pushY * share;
    }
  }
  return new Map(vertices.map((vertex, index) => [vertex, { x: bodies[index].x, y: bodies[index].y }]));
}
