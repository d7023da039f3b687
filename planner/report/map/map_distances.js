// How far a place or a street is from the lines on the map. A shape is a list of lines.
const METRES_PER_DEGREE = 111200;
const pointShape = (place) => [[L.latLng(place), L.latLng(place)]];
const boundsByShape = new WeakMap();

function boundsOf(shape) {
  if (!boundsByShape.has(shape)) boundsByShape.set(shape, L.latLngBounds(shape.flat()));
  return boundsByShape.get(shape);
}

const segmentsOf = (lines) =>
  lines.flatMap((line) => line.slice(1).map((end, at) => [line[at], end]));

function segmentDistance([a, b], [c, d]) {
  const side = (p, q, r) => Math.sign((q.x - p.x) * (r.y - p.y) - (q.y - p.y) * (r.x - p.x));
  if (side(a, b, c) * side(a, b, d) < 0 && side(c, d, a) * side(c, d, b) < 0) return 0;
  const from = L.LineUtil.pointToSegmentDistance;
  return Math.min(from(a, c, d), from(b, c, d), from(c, a, b), from(d, a, b));
}

// Returns `{at, metres}` for the shapes within reach of `here`, nearest first, and for the nearest
// one however far it is. The list of shapes may have blanks.
function shapesNear(here, shapes, reachM = 0) {
  if (!here.length) return [];
  const east = METRES_PER_DEGREE * Math.cos((here[0][0].lat * Math.PI) / 180);
  const local = ({ lat, lng }) => L.point(lng * east, lat * METRES_PER_DEGREE);
  const segments = (shape) => segmentsOf(shape.map((line) => line.map(local)));
  const corners = (shape) => [boundsOf(shape).getSouthWest(), boundsOf(shape).getNorthEast()];
  const [own, [low, high]] = [segments(here), corners(here).map(local)];
  // No shape is nearer than its box, which spares measuring most of a state's roads.
  const boxes = shapes.flatMap((shape, at) => {
    if (!shape?.length) return [];
    const [from, to] = corners(shape).map(local);
    const gap = (axis) => Math.max(0, from[axis] - high[axis], low[axis] - to[axis]);
    return [{ at, leastM: Math.hypot(gap("x"), gap("y")) }];
  });
  const found = [];
  let nearestM = Infinity;
  for (const { at, leastM } of boxes.sort((a, b) => a.leastM - b.leastM)) {
    if (leastM > Math.max(reachM, nearestM)) break;
    let metres = Infinity;
    for (const other of segments(shapes[at])) {
      for (const segment of own) metres = Math.min(metres, segmentDistance(segment, other));
      if (!metres) break;
    }
    nearestM = Math.min(nearestM, metres);
    found.push({ at, metres });
  }
  return found
    .sort((a, b) => a.metres - b.metres)
    .filter(({ metres }, rank) => !rank || metres <= reachM);
}

// The same for the stretches of road that pass a test.
function stretchesNear(here, isWanted, reachM) {
  return shapesNear(
    here,
    stretchLines.map((lines, stretch) => isWanted(stretch) && lines),
    reachM,
  );
}
