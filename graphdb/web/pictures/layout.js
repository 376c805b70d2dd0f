// Places nodes by forces: all repel each other, and edges pull. Nodes that have a place keep it.

const EDGE_LENGTH = 70;
const REPULSION = 260;
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));

// A new node starts beside a neighbour that has a place, or else on a spiral.
function startPositions(free, partners) {
  const onSpiral = (node, centre, number, spacing) => {
    const distance = spacing * Math.sqrt(number + 1);
    node.x = centre.x + distance * Math.cos(number * GOLDEN_ANGLE);
    node.y = centre.y + distance * Math.sin(number * GOLDEN_ANGLE);
  };
  free.forEach((node, number) => {
    const anchor = partners.get(node).find((other) => other.x !== undefined);
    if (anchor) onSpiral(node, anchor, number, EDGE_LENGTH / Math.sqrt(number + 1));
    else onSpiral(node, { x: 0, y: 0 }, number, 20);
  });
}

function repel(x, y, vx, vy, moving, strength) {
  for (let i = 0; i < moving; i++) {
    const [xi, yi] = [x[i], y[i]];
    let sumX = 0;
    let sumY = 0;
    for (let j = i + 1; j < x.length; j++) {
      const dx = xi - x[j];
      const dy = yi - y[j];
      const push = strength / (dx * dx + dy * dy + 20);
      sumX += dx * push;
      sumY += dy * push;
      vx[j] -= dx * push;
      vy[j] -= dy * push;
    }
    vx[i] += sumX;
    vy[i] += sumY;
  }
}

// The end with fewer edges gives way, so that a hub is not torn about by its leaves.
function pull(x, y, vx, vy, springs, heat) {
  for (const { from, to, stiffness, share } of springs) {
    const dx = x[to] + vx[to] - x[from] - vx[from];
    const dy = y[to] + vy[to] - y[from] - vy[from];
    const length = Math.hypot(dx, dy) || 1;
    const force = ((length - EDGE_LENGTH) / length) * stiffness * heat;
    vx[to] -= dx * force * share;
    vy[to] -= dy * force * share;
    vx[from] += dx * force * (1 - share);
    vy[from] += dy * force * (1 - share);
  }
}

// Turns the whole so that it lies along a screen's longer side.
function layFlat(nodes) {
  const mean = (value) => nodes.reduce((sum, node) => sum + value(node), 0) / nodes.length;
  const [cx, cy] = [mean(({ x }) => x), mean(({ y }) => y)];
  const angle =
    Math.atan2(
      2 * mean(({ x, y }) => (x - cx) * (y - cy)),
      mean(({ x, y }) => (x - cx) ** 2 - (y - cy) ** 2),
    ) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  for (const node of nodes) Object.assign(node, { x: node.x * cos + node.y * sin, y: node.y * cos - node.x * sin });
}

export async function arrange(nodes, edges) {
  const free = nodes.filter((node) => node.x === undefined);
  if (!free.length) return;
  const all = [...free, ...nodes.filter((node) => node.x !== undefined)];
  const partners = new Map(all.map((node) => [node, []]));
  const links = edges.filter(({ source, target }) => source !== target);
  for (const { source, target } of links) {
    partners.get(source).push(target);
    partners.get(target).push(source);
  }
  startPositions(free, partners);
  const place = new Map(all.map((node, at) => [node, at]));
  const springs = links.map(({ source, target }) => {
    const [first, second] = [partners.get(source).length, partners.get(target).length];
    return {
      from: place.get(source),
      to: place.get(target),
      stiffness: 1 / Math.min(first, second),
      share: first / (first + second),
    };
  });
  const [x, y] = [Float64Array.from(all, (node) => node.x), Float64Array.from(all, (node) => node.y)];
  const [vx, vy] = [new Float64Array(all.length), new Float64Array(all.length)];
  const [steps, gravity] = [free.length > 700 ? 150 : 300, free.length === all.length ? 0.05 : 0];
  let rested = performance.now();
  for (let step = 0; step < steps; step++) {
    const heat = 0.002 ** (step / steps);
    pull(x, y, vx, vy, springs, heat);
    repel(x, y, vx, vy, free.length, REPULSION * heat);
    for (let i = 0; i < free.length; i++) {
      x[i] += vx[i] = 0.6 * (vx[i] - 0.6 * gravity * heat * x[i]); // a screen is wider than it is high
      y[i] += vy[i] = 0.6 * (vy[i] - 1.4 * gravity * heat * y[i]);
    }
    vx.fill(0, free.length);
    vy.fill(0, free.length);
    if (performance.now() - rested > 40) {
      await new Promise((resume) => setTimeout(resume));
      rested = performance.now();
    }
  }
  free.forEach((node, at) => Object.assign(node, { x: x[at], y: y[at] }));
  if (free.length === all.length) layFlat(free);
}
