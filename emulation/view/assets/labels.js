// The names on a map, placed so that none is written over another.

const MAX_LABELS = 120;
const MAX_GROUP_LABELS = 24;
const MAX_CAPACITY_LABELS = 16;
const MAX_LABEL_LENGTH = 22;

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

  overlap(...box) {
    return this.#cells(...box).filter(cell => this.#taken.has(cell)).length;
  }
}

// The picked switches' names come first, then groups', then the best-connected switches'.
function labelsOf(map) {
  const {nodes, links} = map.run, room = new Room(), labels = [], gap = map.radius + (map.run.carries_ip ? 9 : 6);
  for (const [x, y] of map.points) room.take(x - map.radius, y - map.radius, 2 * map.radius, 2 * map.radius);
  for (const badge of map.picture?.badges ?? []) room.take(...map.badgePoint(badge).map(n => n - 8), 16, 16);
  const failing = kind => map.run.spans.filter(span => span.kind === kind).map(span => span.subject);
  for (const id of distinct(failing("link_down"))) room.take(...map.course(id)[1].map(n => n - 5), 10, 10);
  for (const {kind, link} of map.picture?.ways ?? []) {
    if (kind !== "taken") continue;
    const [start, , end] = map.course(link);
    for (let share = 0.2; share < 0.9; share += 0.1) room.take(...between(start, end, share), 0, 0);
  }
  // A name keeps off the links too, where it can.
  const lines = new Room(), breadth = map.run.carries_ip ? 12 * map.weight : 0;
  for (const id of nodes.length > MAX_LABELS ? [] : links.keys()) {
    const [start, , end] = map.course(id), steps = Math.min(300, distance(start, end) / Room.CELL);
    for (let step = 0; step < steps; step++) {
      lines.take(...between(start, end, step / steps).map(n => n - breadth / 2), breadth, breadth);
    }
  }
  const place = (whole, kind, corners, insist) => {
    const text = whole.length > MAX_LABEL_LENGTH ? `${whole.slice(0, MAX_LABEL_LENGTH - 1)}…` : whole;
    const width = text.length * map.labelSize * (kind === "strong" ? 0.64 : 0.53) + 2;
    const options = corners(width).filter(([left]) => left > 0 && left + width < map.size[0] * map.zoom);
    const free = options.filter(([left, top]) => !room.overlap(left, top, width, 9)).slice(0, 8);
    const crossings = free.map(([left, top]) => lines.overlap(left, top, width, 9));
    const corner = free[crossings.indexOf(least(crossings))] ?? (insist && options[0]);
    if (!corner) return;
    room.take(...corner, width, 9);
    labels.push(svg("text", {class: kind, x: corner[0] + width / 2, y: corner[1] + 9, "text-anchor": "middle"}, text));
  };
  const around = (id, space) => width => {
    const [x, y] = map.points[id];
    const [right, left, middle] = [x + space - 2, x - space - width + 2, x - width / 2];
    const [level, above, below] = [y - 5, y - space - 9, y + space];
    return [
      [right, level], [left, level], [middle, above], [middle, below],
      [right - 5, above + 2], [left + 5, above + 2], [right - 5, below - 2], [left + 5, below - 2],
    ];
  };
  const {ends = [], named = [], badges = []} = map.picture ?? {};
  const picked = distinct([...ends, ...badges.slice(0, 3).map(badge => badge.from), ...named]);
  const further = id => width => [11, 20, 30].flatMap(space => around(id, Math.max(gap, space))(width));
  for (const id of picked) place(nodes[id].name, "strong", further(id), true);
  const groups = map.groups.length > MAX_GROUP_LABELS * map.zoom ** 2
    ? map.groups.filter(group => group.height === map.groups[0].height) : map.groups;
  for (const {name, ring} of groups) {
    const byHeight = [...ring].sort((a, b) => a[1] - b[1]), [top, bottom] = [byHeight[0], byHeight.at(-1)];
    const text = /^[\d.]+$/.test(name) ? `group ${name}` : name;
    place(text, "group", width => [[top[0] - width / 2, top[1] - 7], [bottom[0] - width / 2, bottom[1] - 3]]);
  }
  const degrees = nodes.map(() => 0);
  for (const {a, b} of links) [degrees[a], degrees[b]] = [degrees[a] + 1, degrees[b] + 1];
  const isCrowded = nodes.length > MAX_LABELS * map.zoom ** 2;
  const byDegree = isCrowded ? [] : [...nodes.keys()].sort((a, b) => degrees[b] - degrees[a]);
  const rest = distinct([...failing("node_down"), ...byDegree]).filter(id => !picked.includes(id));
  for (const id of rest) place(nodes[id].name, null, around(id, gap));
  for (const id of links.length > MAX_CAPACITY_LABELS ? [] : links.keys()) {
    const [start, middle, end] = map.course(id);
    const upright = Math.abs(Math.sin(Math.atan2(end[1] - start[1], end[0] - start[0])));
    // Of two figures, the first is for the way from left to right.
    const rates = distinct(links[id].capacities).map(rate => say("rate", rate));
    if (start[0] > end[0]) rates.reverse();
    place(rates.join(" ⇄ "), "capacity", width => [1, -1].map(side => {
      const [x, y] = aside(middle, start, end, side * (12 + 0.5 * breadth + upright * 0.4 * width));
      return [x - width / 2, y - 5];
    }));
  }
  return labels;
}
