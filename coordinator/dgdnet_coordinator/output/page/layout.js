// Where to draw agents that have no positions. Nothing here is random, so a graph always looks the same.

const PIVOTS = 30;

function neighboursOf(agents, links) {
  const neighbours = Array.from({ length: agents }, () => new Set());
  for (const [a, b] of links) {
    neighbours[a].add(b);
    neighbours[b].add(a);
  }
  return neighbours;
}

function hopsFrom(start, neighbours) {
  const hops = neighbours.map(() => Infinity), queue = [start];
  hops[start] = 0;
  for (const here of queue) {
    for (const next of neighbours[here]) {
      if (hops[next] === Infinity) {
        hops[next] = hops[here] + 1;
        queue.push(next);
      }
    }
  }
  return hops;
}

function inRows(agents) {
  const columns = Math.ceil(Math.sqrt(agents * 1.25));
  return Array.from({ length: agents }, (_, at) => [at % columns, -Math.floor(at / columns)]);
}

const around = (turn, radius = 1) => [radius * Math.sin(2 * Math.PI * turn), radius * Math.cos(2 * Math.PI * turn)];
const onCircle = (agents) => Array.from({ length: agents }, (_, at) => around(at / agents));

// A long ring or path has no room on a circle, so it is wound up.
const onSpiral = (agents) =>
  Array.from({ length: agents }, (_, at) => around(Math.sqrt(at + 30) / 3.6, Math.sqrt(at + 30)));

const sum = (values) => values.reduce((total, value) => total + value, 0);
const dot = (a, b) => sum(a.map((value, at) => value * b[at]));

// Classical scaling of the hop counts to a few far-apart agents (Brandes and Pich's pivot MDS).
function byDistance(neighbours) {
  let nearest = neighbours.map(() => Infinity), rows = [];
  while (rows.length < Math.min(PIVOTS, neighbours.length)) {
    const hops = hopsFrom(nearest.indexOf(Math.max(...nearest)), neighbours);
    nearest = nearest.map((known, at) => Math.min(known, hops[at]));
    const mean = dot(hops, hops) / hops.length;
    rows.push(hops.map((each) => each * each - mean));
  }
  const columnMeans = nearest.map((_, at) => sum(rows.map((row) => row[at])) / rows.length);
  rows = rows.map((row) => row.map((each, at) => each - columnMeans[at]));
  const gram = rows.map((a) => rows.map((b) => dot(a, b))), axes = [];
  for (const phase of [1, 2]) {
    let axis = rows.map((_, at) => Math.sin(phase * (at + 1)));
    for (let pass = 0; pass < 100; pass++) {
      axis = gram.map((row) => dot(row, axis));
      for (const other of axes) {
        const overlap = dot(axis, other);
        axis = axis.map((each, at) => each - overlap * other[at]);
      }
      const length = Math.hypot(...axis) || 1;
      axis = axis.map((each) => each / length);
    }
    axes.push(axis);
  }
  return nearest.map((_, at) => axes.map((axis) => sum(rows.map((row, pivot) => row[at] * axis[pivot]))));
}

// Agents with much the same neighbours land on one spot, where their names could not be read.
function spread(points) {
  const room = Math.max(...points.flat().map(Math.abs)) / 5.5;
  for (let pass = 0; pass < 40; pass++) {
    points.forEach((a, at) => {
      for (const b of points.slice(0, at)) {
        const gap = Math.hypot(a[0] - b[0], a[1] - b[1]), push = Math.max(0, room - gap) / 2;
        for (const axis of [0, 1]) {
          const shift = push * (gap ? (a[axis] - b[axis]) / gap : around(at * 0.382)[axis]);
          a[axis] += shift;
          b[axis] -= shift;
        }
      }
    });
  }
  return points;
}

function arranged(agents, links) {
  if (!links.length) return inRows(agents);
  const neighbours = neighboursOf(agents, links), hub = neighbours.findIndex((each) => each.size === agents - 1);
  if (hub >= 0 && agents > 3 && neighbours.every((each, at) => at === hub || each.size === 1)) {
    const points = agents > 100 ? onSpiral(agents - 1) : onCircle(agents - 1);
    points.splice(hub, 0, [0, 0]);
    return points;
  }
  const isChain = links.every(([a, b]) => [1, agents - 1].includes(Math.abs(a - b)));
  if (isChain) return agents > 100 ? onSpiral(agents) : onCircle(agents);
  const reach = Math.max(...hopsFrom(0, neighbours));
  // Where everyone is near everyone, distances say nothing about a shape.
  if (reach === Infinity || reach <= Math.max(2, Math.log2(agents) / 2)) return agents > 200 ? inRows(agents) : onCircle(agents);
  const points = byDistance(neighbours);
  return agents > 100 ? points : spread(points);
}

// The true positions if there are any. A newcomer without one goes beside its neighbours.
function placed({ positions, links }) {
  const known = positions.filter(Boolean);
  if (!known.length) return arranged(positions.length, links);
  const neighbours = neighboursOf(positions.length, links);
  const [left, right] = extent(known.map(([x]) => x)), nudge = (right - left || 1) / 25;
  return positions.map((position, at) => {
    if (position) return position;
    const near = [...neighbours[at]].map((other) => positions[other]).filter(Boolean), anchors = near.length ? near : known;
    return around(at * 0.382, nudge).map((shift, axis) => shift + sum(anchors.map((each) => each[axis])) / anchors.length);
  });
}
