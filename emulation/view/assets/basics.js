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
const spaced = word => word.replaceAll("_", " ");
const counted = (count, one, many = `${one}s`) => `${say("count", count)} ${count === 1 ? one : many}`;

const nodeName = (run, node) => run.nodes[node]?.name ?? "?";
const pathName = (run, path) => path.map(node => nodeName(run, node)).join(" → ");

function linkName(run, id) {
  const link = run.links[id];
  return link ? `${nodeName(run, link.a)}–${nodeName(run, link.b)}` : "?";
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
