// Shapes on the map, in pixels.

const between = ([ax, ay], [bx, by], share) => [ax + (bx - ax) * share, ay + (by - ay) * share];

const distance = ([ax, ay], [bx, by]) => Math.hypot(bx - ax, by - ay);

// A point moved to the right of the way from a to b.
function aside([x, y], [ax, ay], [bx, by], pixels) {
  const length = Math.hypot(bx - ax, by - ay) || 1;
  return [x - (by - ay) / length * pixels, y + (bx - ax) / length * pixels];
}

function arrowHead(from, to, size) {
  const length = Math.hypot(to[0] - from[0], to[1] - from[1]);
  if (length < 2 * size) return "";
  const tip = between(from, to, Math.min(1, 0.6 + size / length));
  const base = between(tip, from, 2 * size / length);
  return polyline([aside(base, from, to, size), tip, aside(base, from, to, -size)]) + "Z";
}

const crossAt = ([x, y], r) => `M${x - r} ${y - r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`;
const wedgeAt = ([x, y], r) => `M${x - r} ${y - 0.8 * r}h${2 * r}l${-r} ${1.8 * r}Z`;
const barsAt = ([x, y], r) => `M${x - r / 2.4} ${y - r}v${2 * r}M${x + r / 2.4} ${y - r}v${2 * r}`;
const diamondAt = ([x, y], r) => `M${x} ${y - r}l${r} ${r}l${-r} ${r}l${-r} ${-r}Z`;

function convexHull(points) {
  const sorted = [...points].sort((a, b) => a[0] - b[0] || a[1] - b[1]);
  const turn = (o, a, b) => (a[0] - o[0]) * (b[1] - o[1]) - (a[1] - o[1]) * (b[0] - o[0]);
  const half = ordered => {
    const chain = [];
    for (const point of ordered) {
      while (chain.length > 1 && turn(chain.at(-2), chain.at(-1), point) <= 0) chain.pop();
      chain.push(point);
    }
    return chain.slice(0, -1);
  };
  return sorted.length < 3 ? sorted : [...half(sorted), ...half(sorted.reverse())];
}

// The hull of the points with a margin and round corners.
function outline(points, margin) {
  const angles = Array.from({length: 24}, (_, step) => step * Math.PI / 12);
  return convexHull(convexHull(points).flatMap(([x, y]) =>
    angles.map(angle => [x + margin * Math.cos(angle), y + margin * Math.sin(angle)])));
}
