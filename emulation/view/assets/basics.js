// Elements and words. Text only ever enters the page as text nodes, so no name can become markup.

function filled(element, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(key, value);
    else if (value != null) element.setAttribute(key, value);
  }
  return refill(element, children);
}

function refill(element, ...children) {
  element.replaceChildren();
  for (const child of children.flat(Infinity)) {
    if (child != null && child !== false) element.append(child);
  }
  return element;
}

// As `refill`, but it keeps the elements that stay, and with them the focus and a click under way.
// An element with a listener needs a `data-id` that stands for what the listener does.
function patch(parent, ...children) {
  const keyed = new Map(), loose = [];
  for (const old of parent.childNodes) old.dataset?.id ? keyed.set(old.dataset.id, old) : loose.push(old);
  return arranged(parent, [...html("div", {}, children).childNodes].map(node =>
    morphed(node.dataset?.id ? keyed.get(node.dataset.id) : loose.shift(), node)));
}

const renewed = new WeakMap();

// As `patch`, for many children of which few change. A part is [key, inputs, make], and is made again
// only when one of its `inputs` is another.
function renew(parent, parts) {
  const before = renewed.get(parent), now = new Map();
  for (const [key, inputs, make] of parts) {
    const old = before?.get(key), isSame = old?.inputs.every((input, index) => input === inputs[index]);
    now.set(key, isSame ? old : {inputs, node: morphed(old?.node, make())});
  }
  renewed.set(parent, now);
  arranged(parent, [...now.values()].map(part => part.node));
}

function morphed(old, node) {
  if (old?.isEqualNode(node)) return old;
  if (!old?.attributes || old.nodeName !== node.nodeName) return node;
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const {name, value} of node.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  return patch(old, [...node.childNodes]);
}

function arranged(parent, nodes) {
  const stays = new Set(nodes);
  for (const old of [...parent.childNodes]) if (!stays.has(old)) old.remove();
  let next = parent.firstChild;
  for (const node of nodes) node === next ? next = next.nextSibling : parent.insertBefore(node, next);
  return parent;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function table(kind, headings, rows) {
  return html("div", {class: "scroll"}, html("table", {class: kind},
    html("thead", {}, html("tr", {}, headings.map(text => html("th", {scope: "col"}, text)))),
    html("tbody", {}, rows.map(cells => html("tr", {}, cells.map(cell => html("td", {}, cell)))))));
}

// `columns` has a heading and a function of a row for each. Those with nothing in them are left out.
function tableOf(rows, columns) {
  const cells = rows.map(row => columns.map(([, cell]) => cell(row)));
  const shown = (_, index) => cells.some(row => row[index] !== "–");
  return rows.length > 0
    && table("figures-table", columns.map(([heading]) => heading).filter(shown), cells.map(row => row.filter(shown)));
}

function choice(label, options, onChange) {
  return html("select", {"aria-label": label, change: event => onChange(event.target.value)},
    options.map(([value, text]) => html("option", {value}, text)));
}

const clamp = (value, least, most) => Math.min(most, Math.max(least, value));
const greatest = values => values.reduce((a, b) => Math.max(a, b), -Infinity);
const least = values => values.reduce((a, b) => Math.min(a, b), Infinity);
const total = values => values.reduce((a, b) => a + b, 0);
const distinct = values => [...new Set(values)];
const polyline = points => "M" + points.map(point => point.map(n => n.toFixed(1))).join("L");

function scaled(units) {
  return value => {
    const rounded = Number(value.toPrecision(3));
    const [factor, unit] = units.find(([size]) => Math.abs(rounded) >= size) ?? units.at(-1);
    return `${Number((rounded / factor).toPrecision(3))}\u00a0${unit}`;
  };
}

const duration = scaled([[1, "s"], [1e-3, "ms"], [1e-6, "µs"], [1e-9, "ns"]]);
const FORMATS = {
  time: value => value ? duration(value) : "0\u00a0s",
  rate: scaled([[1e12, "Tbps"], [1e9, "Gbps"], [1e6, "Mbps"], [1e3, "kbps"], [1, "bps"]]),
  size: scaled([[1e9, "GB"], [1e6, "MB"], [1e3, "kB"], [1, "B"]]),
  count: value => value.toLocaleString("en-US", {maximumFractionDigits: 2}),
  moment: value => `${value.toFixed(3)}\u00a0s`,
  // Nearly all must not read as all, nor nearly none as none.
  share: value => value > 0 && value < 1
    ? `${clamp(100 * value, 0.1, 99.9).toFixed(1)}%` : `${Math.round(100 * value)}%`,
  text: String,
};

const say = (unit, value) => value == null ? "–" : FORMATS[unit](value);
// In a sentence that came whole, a number must not be parted from its unit.
const unbroken = text => text.replace(/(?<=\d) (?=(?:[nµm]?s|[kMGT]?(?:bps|B))\b)/g, "\u00a0");
const spaced = word => word.replaceAll("_", " ");
const counted = (count, one, many = `${one}s`) => `${say("count", count)} ${count === 1 ? one : many}`;

const nodeName = (run, node) => run.nodes[node]?.name ?? "?";
const pathName = (run, path) => path.map(node => nodeName(run, node)).join(" → ");

function linkName(run, id) {
  const link = run.links[id];
  return link ? `${nodeName(run, link.a)}–${nodeName(run, link.b)}` : "?";
}

// A direction is twice a link's id from its `a`, and one more from its `b`.
function endsOf(run, direction) {
  const {a, b} = run.links[direction >> 1];
  return direction % 2 ? [b, a] : [a, b];
}

const directionName = (run, direction) => pathName(run, endsOf(run, direction));
const isCurrent = (span, time) => span.start <= time && (span.end == null || time < span.end);
const frameAt = (run, time) => clamp(Math.floor(time / run.end * run.frames) || 0, 0, run.frames - 1);
const CELLS = ["loads", "carried", "dropping"];
const FULL = 240;  // the cell that stands for all of a link's capacity
const decoded = text => Uint8Array.from(atob(text), character => character.charCodeAt(0));
const shareAt = (run, key, direction, time) =>
  (run[key][frameAt(run, time) * 2 * run.links.length + direction] ?? 0) / FULL;
const capacityAt = (run, direction, time) => run.links[direction >> 1].capacities[direction % 2]
  + total(run.resizes.filter(([at, which]) => which === direction && at <= time).map(([, , step]) => step));
const subjectsAt = (run, kind, time) =>
  run.spans.filter(span => span.kind === kind && isCurrent(span, time)).map(span => span.subject);

// Those that have failed, or end at a node that has.
function linksDown(run, time) {
  const [dead, cut] = ["node_down", "link_down"].map(kind => new Set(subjectsAt(run, kind, time)));
  return new Set(run.links.flatMap(({a, b}, id) => cut.has(id) || dead.has(a) || dead.has(b) ? [id] : []));
}

// Each run has a colour, and a dash for those who cannot tell the colours apart.
const DASHES = [null, "7 4", "2 3", "9 3 2 3", "13 4", "4 2"];
const seriesColour = index => `var(--series-${index % DASHES.length})`;
const seriesStroke = index => ({
  class: "curve", style: `stroke: ${seriesColour(index)}`,
  "stroke-dasharray": DASHES[index % DASHES.length],
});

function swatch(...shapes) {
  return svg("svg", {class: "swatch", width: 22, height: 14, viewBox: "-11 -7 22 14"}, shapes);
}

const lineSwatch = attributes => swatch(svg("path", {d: "M-9 0H9", ...attributes}));
const runLabel = run => [lineSwatch(seriesStroke(run.index)), run.label];
