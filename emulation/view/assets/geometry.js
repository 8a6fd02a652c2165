// Shapes on the map, in pixels.

const between = ([ax, ay], [bx, by], share) => [ax + (bx - ax) * share, ay + (by - ay) * share];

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

// Which parts of the map are taken, so that no label is written over another.
class Room {
  static CELL = 4;
  #taken = new Set();

  #cells(left, top, width, height) {
    const cells = [], cell = value => Math.floor(value / Room.CELL);
    for (let x = cell(left); x <= cell(left + width); x++) {
      for (let y = cell(top); y <= cell(top + height); y++) cells.push(x * 1e6 + y);
    }
    return cells;
  }

  take(...box) {
    for (const cell of this.#cells(...box)) this.#taken.add(cell);
  }

  isFree(...box) {
    return !this.#cells(...box).some(cell => this.#taken.has(cell));
  }
}

// Downloads a drawing as a file that looks the same without the page's style sheet.
function saveDrawing(drawing, name) {
  const properties = [
    "fill", "fill-opacity", "stroke", "stroke-width", "stroke-opacity", "stroke-dasharray",
    "stroke-linecap", "stroke-linejoin", "opacity", "display", "visibility", "paint-order",
    "font-family", "font-size", "font-style", "font-weight", "text-anchor",
  ];
  const copy = drawing.cloneNode(true), copies = copy.querySelectorAll("*");
  drawing.querySelectorAll("*").forEach((element, index) => {
    const style = getComputedStyle(element);
    for (const property of properties) {
      const value = style.getPropertyValue(property);
      copies[index].setAttribute(property, value.replace(/^calc\((.*)\)$/, "$1"));
    }
  });
  copy.prepend(svg("rect", {
    width: "100%", height: "100%", fill: getComputedStyle(drawing.closest(".card")).backgroundColor,
  }));
  const file = new Blob([new XMLSerializer().serializeToString(copy)], {type: "image/svg+xml"});
  html("a", {href: URL.createObjectURL(file), download: `${name}.svg`}).click();
}
