// One run's map: the network at a moment, and over it whatever was picked.

const LOAD_STEPS = [0, 0.25, 0.5, 0.75, 0.9];  // a load above the nth is of class n + 1
const MAX_RIDERS = 250;
const DRAG = 4;  // pixels that the pointer may move in a click

const laneWidth = share => 0.8 + 3.4 * share;
const loadClass = load => `load load-${LOAD_STEPS.filter(step => load > step).length}`;

class NetworkMap {
  // A picture is {ways: [{kind, from, link}], ends: [node], named: [node], badges: [{link, from, text}],
  // legend: [[kind, text]], title}. `picks` has a function for a click on a node, a link or a call.
  picture = null;
  time = 0;
  zoom = 1;
  #pan = [0, 0];
  #bends;
  #layers = {};
  #drawn = {};

  constructor(run, caption, picks) {
    this.run = run;
    this.picks = picks;
    this.#bends = NetworkMap.#fanOut(run.links);
    const names = ["hulls", "links", "traffic", "faults", "overlay", "switches", "riders", "marks", "labels"];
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
        tool("SVG", "Save as SVG", () => saveMap(this))));
    // A network that is wide and flat needs less height.
    const [across, down] = ["x", "y"].map(axis => greatest(run.nodes.map(node => node[axis])));
    this.element.style.maxHeight = `${Math.max(540, 150 + 850 * down / (across || 1e-3))}px`;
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

  // What is under the pointer is noted as it goes down, since a dot may be redrawn before it is up.
  #listen() {
    let press = null;
    this.drawing.addEventListener("pointerdown", ({button, target, clientX, clientY}) => {
      const {node, link, call} = target.closest("[data-node], [data-link], [data-call]")?.dataset ?? {};
      const pick = () => call != null ? this.picks.call(call, this)
        : node != null ? this.picks.node(Number(node), this) : link != null && this.picks.link(Number(link), this);
      if (button === 0) press = {at: [clientX, clientY], pick};
    });
    addEventListener("pointermove", ({clientX, clientY}) => {
      if (!press) return;
      const step = [clientX - press.at[0], clientY - press.at[1]];
      if (press.pick && Math.hypot(...step) < DRAG) return;
      press = {at: [clientX, clientY]};
      this.#moveBy(...step);
    });
    addEventListener("pointerup", () => {
      const pick = press?.pick;
      press = null;
      pick?.();
    });
    addEventListener("pointercancel", () => { press = null; });
    this.drawing.addEventListener("wheel", event => {
      if (!event.ctrlKey) return;  // a pinch comes with it too; plain wheels scroll the page
      event.preventDefault();
      const box = this.drawing.getBoundingClientRect();
      this.#zoomBy(event.deltaY < 0 ? 1.2 : 1 / 1.2, [event.clientX - box.x, event.clientY - box.y]);
    }, {passive: false});
  }

  #moveBy(dx, dy) {
    this.#pan = [dx, dy].map((step, axis) =>
      clamp(this.#pan[axis] + step, (1 - this.zoom) * this.size[axis], 0));
    this.world.setAttribute("transform", `translate(${this.#pan})`);
  }

  #zoomBy(wanted, centre = this.size.map(side => side / 2)) {
    const factor = clamp(this.zoom * wanted, 1, 40) / this.zoom;
    this.zoom = Math.max(1, Number((this.zoom * factor).toFixed(6)));
    this.#pan = this.#pan.map((offset, axis) => centre[axis] - (centre[axis] - offset) * factor);
    this.draw();
  }

  draw() {
    const {nodes} = this.run, spans = [greatest(nodes.map(node => node.x)), greatest(nodes.map(node => node.y))];
    const box = this.drawing.getBoundingClientRect();
    if (!box.width) return;
    this.size = [box.width, box.height];
    this.drawing.setAttribute("viewBox", `0 0 ${box.width} ${box.height}`);
    this.#moveBy(0, 0);
    const depth = Math.min(4, greatest(nodes.map(node => node.group.length)));
    // The names at the far left and right go outside, where the map is wide enough to spare the room.
    const outermost = nodes.filter(({x}) => Math.min(x, spans[0] - x) <= 0.03 * spans[0]);
    const forNames = clamp(24 + 6.6 * greatest(outermost.map(node => node.name.length)), 55, Math.max(55, box.width / 8));
    const margins = [forNames + 6 * depth, 34 + 9 * depth];
    const scale = least(spans.map((span, axis) => (this.size[axis] - 2 * margins[axis]) / (span || 1e-3)));
    this.points = nodes.map(node => [node.x, node.y].map((value, axis) =>
      this.zoom * (this.size[axis] / 2 + (value - spans[axis] / 2) * scale)));
    // Lines and dots grow thinner as the map grows more crowded.
    const roominess = this.zoom * Math.min(...this.size) / Math.sqrt(nodes.length) / 70;
    this.weight = clamp(roominess, 0.3, 1.3);
    this.labelSize = clamp(8.5 + 2 * roominess, 10.5, 14);
    this.radius = 4.2 * this.weight;
    this.drawing.style.setProperty("--weight", this.weight);
    this.drawing.style.setProperty("--label-size", `${this.labelSize}px`);
    this.#drawn = {};
    this.#drawGroups(depth);
    this.#drawLinks();
    refill(this.#layers.switches, nodes.map((node, id) => this.#node(node, id)));
    this.show(this.picture);
  }

  #node(node, id) {
    const r = this.radius, [x, y] = this.points[id];
    const name = node.kind === "switch" ? node.name : `${node.name} (${node.kind})`;
    const [tag, shape] = node.kind === "host"
      ? ["rect", {x: x - 0.8 * r, y: y - 0.8 * r, width: 1.6 * r, height: 1.6 * r}]
      : ["circle", {cx: x, cy: y, r}];
    const title = () => svg("title", {}, node.group.length ? `${name} in ${node.group.join(".")}` : name);
    return svg("g", {"data-node": id},
      svg("circle", {class: "reach", cx: x, cy: y, r: 2 * r + 1}, title()),
      svg(tag, {class: node.kind === "switch" ? "switch" : `switch ${node.kind}`, ...shape}, title()));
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
      return svg("g", {"data-link": id, pointerenter: () => { title.textContent = this.#describe(id); }},
        title, svg("path", {class: "reach", d: polyline([start, middle, end])}), halves);
    }));
  }

  #describe(id) {
    const {run, time} = this, part = (key, direction) => `${Math.round(100 * shareAt(run, key, direction, time))}%`;
    const loads = [2 * id, 2 * id + 1].map(direction =>
      `${directionName(run, direction)}: ${part("loads", direction)} of ${say("rate", capacityAt(run, direction, time))} reserved`
      + (run.carried.length ? `, ${part("carried", direction)} carried` : ""));
    return [`link ${id}, ${say("time", run.links[id].delay)}`, ...loads].join("\n");
  }

  // A live page gives the run new cells, and calls this again.
  setTime(time) {
    this.time = time;
    if (!this.points) return;
    const {run} = this, frame = frameAt(run, time);
    if (this.#drawn.frame !== frame || this.#drawn.loads !== run.loads) {
      Object.assign(this.#drawn, {frame, loads: run.loads});
      this.halves.forEach((half, direction) => {
        const kind = loadClass(shareAt(run, "loads", direction, time));
        if (half.getAttribute("class") !== kind) half.setAttribute("class", kind);
      });
      if (run.carried.length) this.#drawTraffic();
    }
    const current = run.spans.filter(span => isCurrent(span, time));
    const spans = current.map(span => `${span.kind} ${span.subject}`).join();
    if (spans !== this.#drawn.spans) {
      this.#drawn.spans = spans;
      this.#drawSpans();
    }
    this.#drawRiders();
    const count = kind => current.filter(span => span.kind === kind).length;
    const nouns = run.nodes.every(node => node.kind === "switch") ? ["switch", "switches"] : ["node", "nodes"];
    patch(this.status, [
      run.calls.length && counted(Math.round(run.in_progress[frame]), "call") + " in progress",
      count("link_down") && counted(count("link_down"), "link") + " down",
      count("node_down") && counted(count("node_down"), ...nouns) + " down",
      count("paused") && counted(count("paused"), "switch", "switches") + " paused",
    ].filter(Boolean).join(" · "));
  }

  // Measured traffic keeps to the right of its link. A mark shows the queue that drops packets.
  #drawTraffic() {
    const {run, time} = this;
    renew(this.#layers.traffic, this.halves.flatMap((_, direction) => {
      const share = Math.min(1, shareAt(run, "carried", direction, time));
      const isDropping = shareAt(run, "dropping", direction, time) > 0;
      // No eye sees less than this, and a steady flow is then not drawn again for each sample.
      const width = Math.round(4 * laneWidth(share) * this.weight) / 4 || 0.25;
      return share || isDropping
        ? [[direction, [this.points, width, isDropping], () => this.#lane(direction, width, isDropping)]] : [];
    }));
  }

  #lane(direction, width, isDropping) {
    const {weight} = this, straight = this.course(direction >> 1, endsOf(this.run, direction)[0]);
    const [start, middle, end] = straight.map(point => aside(point, straight[0], straight[2], 4.5 * weight + width / 2));
    const inset = (from, to) => between(from, to, Math.min(0.6, 2.6 * this.radius / (distance(from, to) || 1)));
    const [first, last] = [inset(start, middle), inset(end, middle)];
    const head = Math.min(2 * weight + 0.8 * width, distance(middle, last) / 3);
    const neck = between(last, middle, 2 * head / (distance(middle, last) || 1));
    return svg("g", {"data-id": direction},
      svg("path", {class: "lane", d: polyline([first, middle, neck]), "stroke-width": width}),
      svg("path", {class: "lane-head", d: polyline([aside(neck, middle, last, head), last, aside(neck, middle, last, -head)]) + "Z"}),
      isDropping && svg("path", {class: "drops", d: wedgeAt(between(first, middle, 0.15), Math.max(3.5, 5.5 * weight))}));
  }

  #drawSpans() {
    const of = kind => subjectsAt(this.run, kind, this.time);
    const [dead, cut, down] = [of("node_down"), of("link_down"), linksDown(this.run, this.time)];
    [...this.#layers.links.children].forEach((link, id) => link.classList.toggle("down", down.has(id)));
    const along = (kind, id) => svg("path", {class: kind, d: polyline(this.course(id))});
    refill(this.#layers.faults,
      of("impaired").filter(id => !down.has(id)).map(id => along("impaired", id)),
      [...down].map(id => along("broken", id)),
      cut.map(id => svg("path", {class: "cross", d: crossAt(this.course(id)[1], 5)})));
    const led = new Map(), size = Math.max(4, 1.7 * this.radius);
    this.leaders = [];
    for (const node of of("leader")) {
      const higher = led.get(node) ?? 0;
      led.set(node, higher + 1);
      this.leaders.push(svg("path", {
        class: higher ? "leader higher" : "leader", d: diamondAt(this.points[node], size + 3 * higher),
      }));
    }
    this.crosses = [
      dead.map(node => svg("path", {class: "cross", d: crossAt(this.points[node], 7)})),
      of("paused").map(node => svg("path", {class: "paused", d: barsAt(this.points[node], 7)})),
    ];
    this.#drawMarks();
  }

  // A call in progress is a dot, as far along its route as it is through its life. On a live map
  // its end is not known, and it keeps a place of its own. No dot comes near a node.
  #drawRiders() {
    const riders = [];
    for (const call of this.picture && this.picture.mode !== "link" ? [] : this.run.calls) {
      const attempt = attemptAt(call, this.time);
      if (!attempt?.links.length || riders.length >= MAX_RIDERS) continue;
      const life = (attempt.end ?? this.run.end) - attempt.start;
      const share = this.run.isLive ? call.offered * 618.034 % 1 : (this.time - attempt.start) / life || 0;
      const [[path, links]] = waysAt(attempt, this.time).used;
      riders.push([call.id, [this.points, links, share], () => this.#rider(call, path, links, share)]);
    }
    renew(this.#layers.riders, riders);
  }

  #rider(call, path, links, share) {
    const place = clamp(share, 0, 0.999) * links.length, hop = Math.floor(place), course = this.course(links[hop], path[hop]);
    const margin = Math.min(0.45, 3 * this.radius / (distance(course[0], course[2]) || 1));
    const half = 2 * (margin + (place - hop) * (1 - 2 * margin));
    const [cx, cy] = between(course[Math.floor(half)], course[Math.floor(half) + 1], half % 1);
    return svg("circle", {class: "rider", cx, cy, r: Math.max(2, 0.7 * this.radius), "data-call": call.id},
      svg("title", {}, `${call.id}: ${pathName(this.run, [call.source, call.destination])}`));
  }

  show(picture) {
    this.picture = picture;
    if (!this.points) return;
    this.drawing.setAttribute("class", picture ? `picked ${picture.mode ?? ""}` : "");
    refill(this.#layers.overlay, picture?.ways.map(way => this.#way(way)));
    refill(this.#layers.labels, labelsOf(this));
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
        const [x, y] = this.badgePoint(badge), place = `${badge.link} ${badge.from}`;
        const rank = stacked.get(place) ?? 0;
        stacked.set(place, rank + 1);
        return rank < 3 && svg("g", {transform: `translate(${x + 13 * rank} ${y})`},
          svg("circle", {class: "blocked", r: 8.5}), svg("text", {class: "badge", y: 3.7}, badge.text));
      }));
  }

  badgePoint({link, from}) {
    if (!this.run.links[link]) return this.points[from].map(value => value - 9);
    const {a, b} = this.run.links[link], [start, middle] = this.course(link, from === b ? b : a);
    return between(start, middle, 0.8);
  }
}
