// The charts. Each takes every run, so a comparison is the same chart with more series.

const BUSIEST = 9;
const PLOT = {width: 420, height: 210, left: 44, right: 22, top: 8, bottom: 24};

function roundTicks(most) {
  const rough = (most || 1) / 5, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(factor => factor * power >= rough);
  return Array.from({length: Math.floor(5 * rough / step + 1e-9) + 1}, (_, index) => index * step);
}

// A share from 0 to 1 against a time. `series` is a list of {run, points}.
function lineChart(label, series, {end, moments = []}) {
  const {width, height, left, right, top, bottom} = PLOT;
  const x = value => left + (width - left - right) * value / (end || 1);
  const y = value => top + (height - top - bottom) * (1 - value);
  const upright = (time, kind) => ({class: kind, x1: x(time), x2: x(time), y1: y(0), y2: y(1)});
  const frame = {class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label};
  return svg("svg", frame,
    [0, 0.25, 0.5, 0.75, 1].map(share => [
      svg("line", {class: "gridline", x1: left, x2: width - right, y1: y(share), y2: y(share)}),
      svg("text", {x: left - 7, y: y(share) + 4, "text-anchor": "end"}, `${100 * share}%`),
    ]),
    roundTicks(end).map(time =>
      svg("text", {x: x(time), y: height - 6, "text-anchor": "middle"}, say("time", time))),
    moments.map(mark => svg("line", upright(mark.time, "moment"), svg("title", {}, mark.text))),
    series.map(({run, points}) => [
      svg("path", {...seriesStroke(run.index), d: polyline(points.map(([a, b]) => [x(a), y(b)]))}),
      points.map(([time, share]) => svg("circle", {
        cx: x(time), cy: y(share), r: 3, style: `fill: ${seriesColour(run.index)}`,
        "fill-opacity": points.length < 12 ? 1 : 0,
      }, svg("title", {}, `${say("time", time)}: ${say("share", share)}`))),
    ]));
}

// `valuesOf(run)` gives [label, value] pairs. Within a label the bars are in the order of the runs.
function barChart(runs, unit, valuesOf) {
  const values = runs.map(run => new Map(valuesOf(run)));
  const labels = distinct(values.flatMap(byLabel => [...byLabel.keys()]));
  const most = greatest(values.flatMap(byLabel => [...byLabel.values()])) || 1;
  const bar = (run, value) => html("div", {class: "bar"},
    html("i", {style: `width: calc((100% - 72px) * ${(value ?? 0) / most} + 1px);`
      + `background: ${seriesColour(run.index)}`}),
    say(unit, value));
  return labels.length > 0 && html("div", {class: "bars"}, labels.map(label => [
    html("span", {title: label}, label),
    html("div", {}, runs.map(run => bar(run, values[run.index].get(label)))),
  ]));
}

function curves(runs, key, label, options) {
  const series = runs.map(run => ({run, points: run.charts[key]})).filter(s => s.points.length);
  return series.length > 0 && lineChart(label, series, options);
}

// The tail beyond the 99th percentile would squeeze all the rest against the axis.
function setupTimes(runs) {
  const series = runs.map(run => ({run, points: run.charts.setup})).filter(s => s.points.length);
  const end = 1.1 * greatest(series.map(({points}) => points.find(([, share]) => share >= 0.99)[0]));
  const shown = series.map(({run, points}) => ({run, points: points.filter(([time]) => time <= end)}));
  return series.length > 0 && lineChart("Distribution of setup times", shown, {end});
}

// The links that are busiest in any of the runs.
function busiestLinks(runs) {
  const loads = runs.map(run => {
    const named = new Map();
    run.links.forEach(({a, b}, id) => [[a, b], [b, a]].forEach((ends, side) => {
      const name = pathName(run, ends);
      named.set(named.has(name) ? `${name} (link ${id})` : name, run.mean_loads[2 * id + side]);
    }));
    return named;
  });
  const ranked = loads.flatMap(named => [...named]).filter(([, load]) => load).sort((a, b) => b[1] - a[1]);
  const names = distinct(ranked.map(([name]) => name)).slice(0, BUSIEST);
  return barChart(runs, "share", run => names.map(name => [name, loads[run.index].get(name)]));
}

function flowTable(runs) {
  const rows = runs.flatMap(run => run.flows.map(flow => [
    [runs.length > 1 && [runLabel(run), ": "], html("b", {}, flow.id), ` ${flow.source} → ${flow.destination}`],
    spaced(flow.kind), say("rate", flow.offered), say("rate", flow.throughput),
    say("share", flow.loss), say("time", flow.delay),
  ]));
  const headings = ["Flow", "Class", "Offered", "Throughput", "Loss", "Delay"];
  return rows.length > 0 && table("figures-table", headings, rows);
}

function chartsOf(runs) {
  const overTime = {
    end: greatest(runs.map(run => run.end)),
    moments: runs[0].marks.filter(mark => mark.kind === "fail" || mark.kind === "restore").slice(0, 40),
  };
  const dotted = overTime.moments.length ? "; dotted: failures and repairs" : "";
  const bars = (key, unit) => barChart(runs, unit, run => run.charts[key]);
  const flows = (key, unit) =>
    barChart(runs, unit, run => run.flows.map(flow => [`${flow.id} (${spaced(flow.kind)})`, flow[key]]));
  const cards = [
    ["Flow throughput", "Received by the far end", flows("throughput", "rate")],
    ["Flow loss", "Of the packets sent", flows("loss", "share")],
    ["Flow delay", "One way, mean", flows("delay", "time")],
    ["Call acceptance", `First attempts, over time${dotted}`,
      curves(runs, "acceptance", "Call acceptance over time", overTime)],
    ["Setup time", "The share of accepted calls that were connected within this time", setupTimes(runs)],
    ["Rejected calls", "First attempts, by cause", bars("rejections", "count")],
    ["Burst success", `Over time${dotted}`,
      curves(runs, "burst_success", "Burst success over time", overTime)],
    ["Convergence", "From each event to the last change of a table", bars("convergence", "time")],
    ["Messages", "Sent by the switches, by type", bars("messages", "count")],
    ["Protocol counters", "Of your own protocols, summed over the switches", bars("counters", "count")],
    ["Busiest links", "Mean reservation, as a share of capacity", busiestLinks(runs)],
    ["Flows", "Real traffic through the kernels' queues", flowTable(runs), "wide"],
  ];
  return cards.filter(([, , chart]) => chart).map(([title, caption, chart, width = ""]) =>
    html("section", {class: `card ${width}`},
      html("h2", {}, title), html("p", {class: "caption"}, caption), chart,
      runs.length > 1 && !width &&
        html("p", {class: "row soft"}, runs.map(run => html("small", {}, runLabel(run))))));
}
