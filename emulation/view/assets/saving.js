// Saves a map as a figure: cropped, with a caption and a legend, and in plain SVG 1.1.

const SAVED_PROPERTIES = [
  "fill", "fill-opacity", "stroke", "stroke-width", "stroke-opacity", "stroke-dasharray",
  "stroke-linecap", "stroke-linejoin", "opacity",
];
const SAVED_TEXT = ["font-size", "font-style", "font-weight", "text-anchor"];
const SAVED_FONT = "Liberation Sans, Arial, Helvetica, sans-serif";
const SAVED = {margin: 14, line: 20, narrowest: 480};

// A copy that looks the same without the page's style sheet.
function frozen(element) {
  const style = getComputedStyle(element), isText = element.tagName === "text";
  if (element.matches("title, .reach") || style.display === "none" || style.visibility === "hidden") return [];
  const copy = element.cloneNode(isText);
  for (const name of copy.getAttributeNames()) if (name === "style" || name.startsWith("data-")) copy.removeAttribute(name);
  for (const property of element.tagName === "g" ? ["opacity"] : [...SAVED_PROPERTIES, ...isText ? SAVED_TEXT : []]) {
    copy.setAttribute(property, style.getPropertyValue(property).replace(/calc\((.*?)\)/g, "$1").replaceAll("px", ""));
  }
  // Many programs ignore `paint-order`, and would draw a name's halo over it.
  if (isText) copy.setAttribute("stroke", "none");
  if (isText && style.stroke !== "none") {
    const {x, y, width, height} = element.getBBox();
    return [svg("rect", {x, y: y + 0.15 * height, width, height: 0.75 * height, rx: 2, fill: style.stroke, "fill-opacity": 0.75}), copy];
  }
  return [isText ? copy : refill(copy, [...element.children].map(frozen))];
}

// The legend's entries in rows, and their height. It is drawn on the page for a moment, to be measured.
function savedLegend(map, width, text) {
  const entries = legendEntries([map]), shown = html("div", {class: "row legend"}, entries);
  map.element.after(shown);
  let [x, y] = [0, 0];
  const drawn = entries.map(entry => {
    const symbol = entry.querySelector("svg"), words = entry.textContent;
    const span = (symbol ? 26 : 0) + 6.4 * words.length + 10;
    if (x > 0 && x + span + (symbol ? 0 : 150) > width) [x, y] = [0, y + SAVED.line];
    const group = svg("g", {transform: `translate(${x} ${y})`},
      symbol && svg("g", {transform: "translate(11 -4)"}, [...symbol.children].map(frozen)), text(symbol ? 26 : 0, 0, words));
    x += span;
    return group;
  });
  shown.remove();
  return [drawn, y + SAVED.line];
}

function saveMap(map) {
  const {margin, line, narrowest} = SAVED, style = getComputedStyle(map.element.closest(".card"));
  const text = (x, y, words, more) => svg("text", {x, y, fill: style.color, "font-size": 12, ...more}, words);
  // What is in sight of all that is drawn.
  const frame = map.drawing.getBoundingClientRect(), all = map.world.getBoundingClientRect();
  const [left, top] = [Math.max(0, all.left - frame.left - 8), Math.max(0, all.top - frame.top - 8)];
  const width = Math.min(frame.width, all.right - frame.left + 8) - left;
  const height = Math.min(frame.height, all.bottom - frame.top + 8) - top;
  const moment = [`${map.run.label} at ${say("moment", map.time)}`, map.status.textContent].filter(Boolean).join(" · ");
  const captions = [map.picture?.title, moment].filter(Boolean);
  const inner = Math.max(width, narrowest, ...captions.map(caption => 7.2 * caption.length));
  const [legend, legendHeight] = savedLegend(map, inner, text);
  const head = margin + line * captions.length, indent = margin + (inner - width) / 2;
  const [wide, tall] = [inner + 2 * margin, head + height + legendHeight + line].map(Math.ceil);
  const figure = svg("svg", {version: "1.1", width: wide, height: tall, viewBox: `0 0 ${wide} ${tall}`, "font-family": SAVED_FONT},
    svg("rect", {width: wide, height: tall, fill: style.backgroundColor}),
    svg("clipPath", {id: "sight"}, svg("rect", {x: indent, y: head, width, height})),
    svg("g", {"clip-path": map.zoom > 1 ? "url(#sight)" : null},
      svg("g", {transform: `translate(${indent - left} ${head - top})`}, frozen(map.world))),
    captions.map((caption, index) =>
      text(margin, margin + 10 + line * index, caption, index ? {} : {"font-size": 13, "font-weight": 700})),
    svg("g", {transform: `translate(${margin} ${head + height + line})`}, legend));
  const file = new Blob([new XMLSerializer().serializeToString(figure)], {type: "image/svg+xml"});
  html("a", {href: URL.createObjectURL(file), download: `${map.run.label}.svg`}).click();
}
