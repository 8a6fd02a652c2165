// The key to what the maps show now.
function legendOf(maps) {
  const entry = (symbol, text) => html("span", {}, symbol, text);
  const has = kind => maps.some(({run}) => run.spans.some(span => span.kind === kind));
  const hasNode = kind => maps.some(({run}) => run.nodes.some(node => node.kind === kind));
  const picture = maps.find(map => map.picture)?.picture;
  const loads = ["0", "≤25", "≤50", "≤75", "≤90", "≤100%"];
  return [
    picture?.mode !== "trees" && html("span", {}, "Reserved ",
      loads.map((text, step) => [" ", lineSwatch({class: `load load-${step}`}), text])),
    picture?.legend.map(([kind, text]) => entry(
      kind === "blocked" ? swatch(svg("circle", {class: kind, r: 6})) : lineSwatch({class: `way ${kind}`}), text)),
    !picture && maps.some(({run}) => run.calls.length) && entry(swatch(svg("circle", {class: "rider", r: 3.5})), "call"),
    (has("link_down") || has("node_down"))
      && entry(swatch(svg("path", {class: "cross", d: crossAt([0, 0], 4)})), "failed"),
    has("impaired") && entry(lineSwatch({class: "impaired"}), "impaired"),
    hasNode("host") && entry(swatch(svg("rect", {class: "kind", x: -4, y: -4, width: 8, height: 8})), "host"),
    hasNode("external") && entry(swatch(svg("circle", {class: "kind external", r: 5})), "external node"),
    has("leader") && entry(swatch(svg("path", {class: "leader", d: diamondAt([0, 0], 6)})), "group leader"),
  ];
}
