// The key to what the maps show now: a list of [swatch, text], either of which may be absent.
function legendOf(maps) {
  const has = kind => maps.some(({run}) => run.spans.some(span => span.kind === kind));
  const hasNode = kind => maps.some(({run}) => run.nodes.some(node => node.kind === kind));
  const pictures = maps.map(map => map.picture).filter(Boolean), mode = pictures[0]?.mode;
  const shape = (tag, attributes) => swatch(svg(tag, attributes));
  const loads = ["0", "≤25", "≤50", "≤75", "≤90", "≤100%"]
    .map((text, step) => [lineSwatch({class: `load load-${step}`}), text]);
  const traffic = [
    [null, "Carried"],
    ...[[0.1, "10"], [1, "100%"]].map(([share, text]) =>
      [lineSwatch({class: "lane", "stroke-width": laneWidth(share) * (maps[0].weight ?? 1)}), text]),
    [shape("path", {class: "drops", d: wedgeAt([0, 0], 5.5)}), "dropping"],
  ];
  const ways = new Map(pictures.flatMap(picture => picture.legend).map(([kind, text]) => [`${kind} ${text}`,
    [kind === "blocked" ? shape("circle", {class: kind, r: 6}) : lineSwatch({class: `way ${kind}`}), text]]));
  return [
    ...mode === "trees" ? [] : [[null, "Reserved"], ...loads],
    ...mode !== "trees" && maps.some(({run}) => run.carried.length) ? traffic : [],
    ...ways.values(),
    (!pictures.length || mode === "link") && maps.some(({run}) => run.calls.length)
      && [shape("circle", {class: "rider", r: 3.5}), "call"],
    (has("link_down") || has("node_down")) && [shape("path", {class: "cross", d: crossAt([0, 0], 4)}), "failed"],
    has("paused") && [shape("path", {class: "paused", d: barsAt([0, 0], 5)}), "paused"],
    has("impaired") && [lineSwatch({class: "impaired"}), "impaired"],
    hasNode("host") && [shape("rect", {class: "kind", x: -4, y: -4, width: 8, height: 8}), "host"],
    hasNode("external") && [shape("circle", {class: "kind external", r: 5}), "external node"],
    has("leader") && [shape("path", {class: "leader", d: diamondAt([0, 0], 6)}), "group leader"],
  ].filter(Boolean);
}

const legendEntries = maps => legendOf(maps).map(([symbol, text]) =>
  html("span", {class: symbol ? null : "topic"}, symbol, text));
