// One run's map: the network at a moment, and over it whatever was picked.

const LOAD_STEPS = [0, 0.25, 0.5, 0.75, 0.9];  // a load above the nth is of class n + 1
const LOAD_FULL = 250;  // the byte that stands for all of a link's capacity
const MAX_RIDERS = 250;
const MAX_LABELS = 120;
const MAX_LABELS_BESIDE_A_ROUTE = 30;
const MAX_GROUP_LABELS = 24;
const MAX_CAPACITY_LABELS = 16;
const MAX_LABEL_LENGTH = 22;

const isCurrent = (span, time) => span.start <= time && (span.end == null || time < span.end);

class NetworkMap {
  // A picture is {ways: [{kind, from, link}], ends: [node], named: [node], badges: [{link, from, text}]}.
  picture = null;
  time = 0;
  #zoom = 1;
  #pan = [0, 0];
  #bends;
  #loads;
  #layers = {};
  #drawn = {};

  constructor(run, caption, picks) {
    this.run = run;
    this.picks = picks;
    this.#loads = Uint8Array.from(atob(run.loads), character => character.charCodeAt(0));
    this.#bends = NetworkMap.#fanOut(run.links);
    const names = ["hulls", "links", "faults", "overlay", "riders", "switches", "marks", "labels"];
    for (const name of names) this.#layers[name] = svg("g", {class: name});
    this.world = svg("g", {}, Object.values(this.#layers));
    this.drawing = svg("svg", {role: "img", "aria-label": `Map of ${run.label}`}, this.world);
    this.status = html("p", {class: "soft status"});
    const tool = (text, title, click) => html("button", {title, "aria-label": title, click}, text);
    this.element = html("figure", {class: caption ? "map captioned" : "map"}, this.drawing,
      html("figcaption", {}, caption && html("b", {}, caption), this.status),
      html("div", {class: "row tools"},
        tool("+", "Zoom in", () => this.#zoomBy(1.6)),
        tool("−", "Zoom out", () => this.#zoomBy(1 / 1.6)),
        tool("SVG", "Save as SVG", () => saveDrawing(this.drawing, run.label))));
    this.#listen();
    new ResizeObserver(() => this.draw()).observe(this.element);
  }

  // Parallel links bow apart: each gets its distance from the straight line.
  static #fanOut(links) {
    const bundles = new Map(), bends = [];
    links.forEach(({a, b}, id) => {
      const key = `${Math.min(a, b)} ${Math.max(a, b)}`;
      if (!bundles.has(key)) bundles.set(key, []);
      bundles.get(key).push(id);
    });
    for (const ids of bundles.values()) {
      ids.forEach((id, rank) => {
        const side = links[id].a < links[id].b ? 1 : -1;
        bends[id] = side * (rank - (ids.length - 1) / 2) * Math.min(14, 50 / ids.length);
      });
    }
    return bends;
  }

  #listen() {
    let last = null;
    this.drawing.addEventListener("pointerdown", event => { last = [event.clientX, event.clientY]; });
    addEventListener("pointermove", event => {
      if (!last || this.#zoom === 1) return;
      this.#moveBy(event.clientX - last[0], event.clientY - last[1]);
      last = [event.clientX, event.clientY];
    });
    addEventListener("pointerup", () => { last = null; });
    this.drawing.addEventListener("wheel", event => {
      if (!event.ctrlKey) return;  // a pinch comes with it too; plain wheels scroll the page
      event.preventDefault();
      const box = this.drawing.getBoundingClientRect();
      this.#zoomBy(event.deltaY < 0 ? 1.2 : 1 / 1.2, [event.clientX - box.x, event.clientY - box.y]);
    }, {passive: false});
  }

  #moveBy(dx, dy) {
    this.#pan = [dx, dy].map((step, axis) =>
      clamp(this.#pan[axis] + step, (1 - this.#zoom) * this.size[axis], 0));
    this.world.setAttribute("transform", `translate(${this.#pan})`);
  }

  #zoomBy(wanted, centre = this.size.map(side => side / 2)) {
    const factor = clamp(this.#zoom * wanted, 1, 40) / this.#zoom;
    this.#zoom = Math.max(1, Number((this.#zoom * factor).toFixed(6)));
    this.#pan = this.#pan.map((offset, axis) => centre[axis] - (centre[axis] - offset) * factor);
    this.draw();
  }

  draw() {
    const {nodes} = this.run, box = this.drawing.getBoundingClientRect();
    if (!box.width) return;
    this.size = [box.width, box.height];
    this.drawing.setAttribute("viewBox", `0 0 ${box.width} ${box.height}`);
    this.#moveBy(0, 0);
    const spans = [greatest(nodes.map(node => node.x)), greatest(nodes.map(node => node.y))];
    const depth = Math.min(4, greatest(nodes.map(node => node.group.length)));
    const margins = [55 + 6 * depth, 34 + 9 * depth];
    const scale = least(spans.map((span, axis) => (this.size[axis] - 2 * margins[axis]) / (span || 1e-3)));
    this.points = nodes.map(node => [node.x, node.y].map((value, axis) =>
      this.#zoom * (this.size[axis] / 2 + (value - spans[axis] / 2) * scale)));
    // Lines and dots grow thinner as the map grows more crowded.
    const roominess = this.#zoom * Math.min(...this.size) / Math.sqrt(nodes.length) / 70;
    this.weight = clamp(roominess, 0.3, 1.3);
    this.labelSize = clamp(8.5 + 2 * roominess, 10.5, 14);
    this.radius = 4.2 * this.weight;
    this.drawing.style.setProperty("--weight", this.weight);
    this.drawing.style.setProperty("--label-size", `${this.labelSize}px`);
    this.#drawn = {};
    this.#drawGroups(depth);
    this.#drawLinks();
    refill(this.#layers.switches, nodes.map((node, id) => this.#node(node, ...this.points[id])));
    this.show(this.picture);
  }

  #node(node, x, y) {
    const r = this.radius, name = node.kind === "switch" ? node.name : `${node.name} (${node.kind})`;
    const [tag, shape] = node.kind === "host"
      ? ["rect", {x: x - 0.8 * r, y: y - 0.8 * r, width: 1.6 * r, height: 1.6 * r}]
      : ["circle", {cx: x, cy: y, r}];
    return svg(tag, {
      class: node.kind === "switch" ? "switch" : `switch ${node.kind}`, ...shape,
      click: () => this.picks.node(node.name),
    }, svg("title", {}, node.group.length ? `${name} in ${node.group.join(".")}` : name));
  }

  // The start, the middle and the end of a link, going from one of its ends.
  course(id, from = this.run.links[id].a) {
    const {a, b} = this.run.links[id], [start, end] = [this.points[a], this.points[b]];
    const points = [start, aside(between(start, end, 0.5), start, end, this.#bends[id]), end];
    return from === a ? points : points.reverse();
  }

  #drawGroups(depth) {
    const groups = new Map();
    this.run.nodes.forEach((node, id) => node.group.forEach((_, index) => {
      const name = node.group.slice(0, index + 1).join(".");
      if (!groups.has(name)) groups.set(name, {name, height: Math.max(1, depth - index), points: []});
      groups.get(name).points.push(this.points[id]);
    }));
    this.groups = [...groups.values()].sort((a, b) => b.height - a.height).map(group =>
      ({...group, ring: outline(group.points, (5 + 9 * group.height) * Math.max(0.5, this.weight))}));
    refill(this.#layers.hulls, this.groups.map(({ring, height}, index) => svg("path", {
      class: height > 1 ? "hull outer" : "hull", d: polyline(ring) + "Z",
      style: height > 1 ? null : `color: hsl(${index * 137.5} 45% 52%)`,
    })));
  }

  // Each half of a link shows the load that leaves the switch at its end.
  #drawLinks() {
    this.halves = [];
    refill(this.#layers.links, this.run.links.map((link, id) => {
      const title = svg("title"), [start, middle, end] = this.course(id);
      const halves = [start, end].map(point => svg("path", {class: "load", d: polyline([point, middle])}));
      this.halves.push(...halves);
      return svg("g", {pointerenter: () => { title.textContent = this.#describe(id); }}, title, halves);
    }));
  }

  #describe(id) {
    const {a, b, capacities, delay} = this.run.links[id];
    const loads = [[a, b], [b, a]].map((ends, side) =>
      `${pathName(this.run, ends)}: ${Math.round(100 * this.#load(2 * id + side))}% of ${say("rate", capacities[side])} reserved`);
    return [`link ${id}, ${say("time", delay)}`, ...loads].join("\n");
  }

  get #frame() {
    return clamp(Math.floor(this.time / this.run.end * this.run.frames) || 0, 0, this.run.frames - 1);
  }

  #load(direction) {
    return this.#loads[this.#frame * 2 * this.run.links.length + direction] / LOAD_FULL;
  }

  setTime(time) {
    this.time = time;
    if (!this.points) return;
    if (this.#drawn.frame !== this.#frame) {
      this.#drawn.frame = this.#frame;
      this.halves.forEach((half, direction) => {
        const load = this.#load(direction);
        const kind = `load load-${LOAD_STEPS.filter(step => load > step).length}`;
        if (half.getAttribute("class") !== kind) half.setAttribute("class", kind);
      });
    }
    const current = this.run.spans.filter(span => isCurrent(span, time));
    if (current.length !== this.#drawn.spans?.length || current.some((s, i) => s !== this.#drawn.spans[i])) {
      this.#drawn.spans = current;
      this.#drawSpans(current);
    }
    this.#drawRiders();
    const down = kind => current.filter(span => span.kind === kind).length;
    this.status.textContent = [
      this.run.calls.length && counted(Math.round(this.run.in_progress[this.#frame]), "call") + " in progress",
      down("link_down") && counted(down("link_down"), "link") + " down",
      down("node_down") && (this.run.nodes.every(node => node.kind === "switch")
        ? counted(down("node_down"), "switch", "switches") : counted(down("node_down"), "node", "nodes")) + " down",
    ].filter(Boolean).join(" · ");
  }

  #drawSpans(current) {
    const of = kind => current.filter(span => span.kind === kind).map(span => span.subject);
    const [dead, cut] = [new Set(of("node_down")), new Set(of("link_down"))];
    const down = new Set(this.run.links.flatMap(({a, b}, id) =>
      cut.has(id) || dead.has(a) || dead.has(b) ? [id] : []));
    [...this.#layers.links.children].forEach((link, id) => link.classList.toggle("down", down.has(id)));
    const along = (kind, id) => svg("path", {class: kind, d: polyline(this.course(id))});
    refill(this.#layers.faults,
      of("impaired").filter(id => !down.has(id)).map(id => along("impaired", id)),
      [...down].map(id => along("broken", id)),
      [...cut].map(id => svg("path", {class: "cross", d: crossAt(this.course(id)[1], 5)})));
    const led = new Map(), size = Math.max(4, 1.7 * this.radius);
    this.leaders = [];
    for (const node of of("leader")) {
      const higher = led.get(node) ?? 0;
      led.set(node, higher + 1);
      this.leaders.push(svg("path", {
        class: higher ? "leader higher" : "leader", d: diamondAt(this.points[node], size + 3 * higher),
      }));
    }
    this.crosses = [...dead].map(node => svg("path", {class: "cross", d: crossAt(this.points[node], 7)}));
    this.#drawMarks();
  }

  // A call in progress is a dot, as far along its route as it is through its life.
  #drawRiders() {
    const riders = [];
    for (const call of this.picture ? [] : this.run.calls) {
      const attempt = call.attempts.find(a => a.links.length && a.start != null && isCurrent(a, this.time));
      if (!attempt || riders.length >= MAX_RIDERS) continue;
      const life = (attempt.end ?? this.run.end) - attempt.start;
      const place = clamp((this.time - attempt.start) / life || 0, 0.01, 0.99) * attempt.links.length;
      const hop = Math.floor(place), half = 2 * (place - hop);
      const course = this.course(attempt.links[hop], attempt.path[hop]);
      const [cx, cy] = between(course[Math.floor(half)], course[Math.floor(half) + 1], half % 1);
      riders.push(svg("circle", {
        class: "rider", cx, cy, r: Math.max(2, 0.7 * this.radius), pointerdown: () => this.picks.call(call.id),
      }, svg("title", {}, `${call.id}: ${pathName(this.run, [call.source, call.destination])}`)));
    }
    refill(this.#layers.riders, riders);
  }

  show(picture) {
    this.picture = picture;
    if (!this.points) return;
    this.drawing.setAttribute("class", picture ? `picked ${picture.mode ?? ""}` : "");
    refill(this.#layers.overlay, picture?.ways.map(way => this.#way(way)));
    this.#drawLabels();
    this.#drawn.spans = null;
    this.setTime(this.time);
  }

  #way({kind, from, link}) {
    const isTree = kind === "premium" || kind === "best-effort";
    const shift = isTree ? (kind === "premium" ? -2.6 : 2.6) * this.weight : kind === "abandoned" ? 5 : 0;
    const straight = this.course(link, from);
    const course = straight.map(point => aside(point, straight[0], straight[2], shift));
    const head = isTree ? 4.8 * this.weight : kind === "taken" ? 6 : 4.5;
    const [start, end] = this.#bends[link] ? course.slice(1) : [course[0], course[2]];
    return svg("g", {},
      svg("path", {class: `way ${kind}`, d: polyline(course)}),
      svg("path", {class: `head ${kind}`, d: arrowHead(start, end, head)}));
  }

  // Marks one hop for as long as the pointer is on its rung of the ladder.
  point(hop) {
    this.pointed?.remove();
    if (hop) this.#layers.overlay.prepend(this.pointed = this.#way({kind: "pointed", ...hop}));
  }

  #drawMarks() {
    const {ends = [], badges = []} = this.picture ?? {}, stacked = new Map();
    refill(this.#layers.marks,
      ends.map(node => svg("circle", {class: "end", cx: this.points[node][0], cy: this.points[node][1], r: 7})),
      this.leaders, this.crosses,
      badges.map(badge => {
        const [x, y] = this.#badgePoint(badge), place = `${badge.link} ${badge.from}`;
        const rank = stacked.get(place) ?? 0;
        stacked.set(place, rank + 1);
        return rank < 3 && svg("g", {transform: `translate(${x + 13 * rank} ${y})`},
          svg("circle", {class: "blocked", r: 8.5}), svg("text", {class: "badge", y: 3.7}, badge.text));
      }));
  }

  #badgePoint({link, from}) {
    if (!this.run.links[link]) return this.points[from].map(value => value - 9);
    const {a, b} = this.run.links[link], [start, middle] = this.course(link, from === b ? b : a);
    return between(start, middle, 0.8);
  }

  // The picked switches' names come first, then groups', then the best-connected switches'.
  #drawLabels() {
    const {nodes, links} = this.run, room = new Room(), labels = [], gap = this.radius + 6;
    for (const [x, y] of this.points) room.take(x - this.radius, y - this.radius, 2 * this.radius, 2 * this.radius);
    for (const badge of this.picture?.badges ?? []) room.take(...this.#badgePoint(badge).map(n => n - 8), 16, 16);
    const failing = kind => this.run.spans.filter(span => span.kind === kind).map(span => span.subject);
    for (const id of distinct(failing("link_down"))) room.take(...this.course(id)[1].map(n => n - 5), 10, 10);
    for (const {kind, link} of this.picture?.ways ?? []) {
      if (kind !== "taken") continue;
      const [start, , end] = this.course(link);
      for (let share = 0.2; share < 0.9; share += 0.1) room.take(...between(start, end, share), 0, 0);
    }
    const place = (whole, kind, corners, insist) => {
      const text = whole.length > MAX_LABEL_LENGTH ? `${whole.slice(0, MAX_LABEL_LENGTH - 1)}…` : whole;
      const width = text.length * this.labelSize * (kind === "strong" ? 0.64 : 0.53) + 2;
      const options = corners(width).filter(([left]) => left > 0 && left + width < this.size[0] * this.#zoom);
      const corner = options.find(([left, top]) => room.isFree(left, top, width, 9)) ?? (insist && options[0]);
      if (!corner) return;
      room.take(...corner, width, 9);
      labels.push(svg("text", {class: kind, x: corner[0] + width / 2, y: corner[1] + 9, "text-anchor": "middle"}, text));
    };
    const around = (id, space) => width => {
      const [x, y] = this.points[id];
      const [right, left, middle] = [x + space - 2, x - space - width + 2, x - width / 2];
      const [level, above, below] = [y - 5, y - space - 9, y + space];
      return [
        [right, level], [left, level], [middle, above], [middle, below],
        [right - 5, above + 2], [left + 5, above + 2], [right - 5, below - 2], [left + 5, below - 2],
      ];
    };
    const {ends = [], named = [], badges = []} = this.picture ?? {};
    const needed = [...ends, ...badges.slice(0, 3).map(badge => badge.from)];
    const picked = distinct([...needed, ...named]);
    for (const id of picked) place(nodes[id].name, "strong", around(id, Math.max(gap, 11)), needed.includes(id));
    const groups = this.groups.length > MAX_GROUP_LABELS * this.#zoom ** 2
      ? this.groups.filter(group => group.height === this.groups[0].height) : this.groups;
    for (const {name, ring} of groups) {
      const byHeight = [...ring].sort((a, b) => a[1] - b[1]), [top, bottom] = [byHeight[0], byHeight.at(-1)];
      const text = /^[\d.]+$/.test(name) ? `group ${name}` : name;
      place(text, "group", width => [[top[0] - width / 2, top[1] - 7], [bottom[0] - width / 2, bottom[1] - 3]]);
    }
    const degrees = nodes.map(() => 0);
    for (const {a, b} of links) [degrees[a], degrees[b]] = [degrees[a] + 1, degrees[b] + 1];
    const isCrowded = nodes.length > (named.length ? MAX_LABELS_BESIDE_A_ROUTE : MAX_LABELS) * this.#zoom ** 2;
    const byDegree = isCrowded ? [] : [...nodes.keys()].sort((a, b) => degrees[b] - degrees[a]);
    const rest = distinct([...failing("node_down"), ...byDegree]).filter(id => !picked.includes(id));
    for (const id of rest) place(nodes[id].name, null, around(id, gap));
    for (const id of links.length > MAX_CAPACITY_LABELS ? [] : links.keys()) {
      const [start, middle, end] = this.course(id);
      const upright = Math.abs(Math.sin(Math.atan2(end[1] - start[1], end[0] - start[0])));
      // Of two figures, the first is for the way from left to right.
      const rates = distinct(links[id].capacities).map(rate => say("rate", rate));
      if (start[0] > end[0]) rates.reverse();
      place(rates.join(" ⇄ "), "capacity", width => [1, -1].map(side => {
        const [x, y] = aside(middle, start, end, side * (14 + upright * 0.4 * width));
        return [x - width / 2, y - 5];
      }));
    }
    refill(this.#layers.labels, labels);
  }
}
