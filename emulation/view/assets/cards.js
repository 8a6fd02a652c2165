// The report's charts. Each takes every run, so a comparison is the same chart with more series.

const BUSIEST = 9;

function curves(runs, key, label, options) {
  const series = runs.map(run => ({index: run.index, points: run.charts[key]})).filter(s => s.points.length);
  return series.length > 0 && lineChart(label, series, options);
}

// The tail beyond the 99th percentile would squeeze all the rest against the axis.
function setupTimes(runs) {
  const series = runs.map(run => ({index: run.index, points: run.charts.setup})).filter(s => s.points.length);
  const end = 1.1 * greatest(series.map(({points}) => points.find(([, share]) => share >= 0.99)[0]));
  const shown = series.map(({index, points}) => ({index, points: points.filter(([time]) => time <= end)}));
  return series.length > 0 && lineChart("Distribution of setup times", shown, {end});
}

// The links that are busiest in any of the runs.
function busiestLinks(runs, key) {
  const loads = runs.map(run => {
    const named = new Map();
    run.links.forEach(({a, b}, id) => [[a, b], [b, a]].forEach((ends, side) => {
      const name = pathName(run, ends);
      named.set(named.has(name) ? `${name} (link ${id})` : name, run[key][2 * id + side]);
    }));
    return named;
  });
  const ranked = loads.flatMap(named => [...named]).filter(([, load]) => load).sort((a, b) => b[1] - a[1]);
  const names = distinct(ranked.map(([name]) => name)).slice(0, BUSIEST);
  return barChart(runs, "share", run => names.map(name => [name, loads[run.index].get(name)]));
}

const ofRun = (runs, run) => runs.length > 1 && [runLabel(run), ": "];

function flowTable(runs) {
  const figure = (heading, unit, key) => [heading, ({flow}) => say(unit, flow[key])];
  const kept = ({bound, worst_delay}) => bound == null || worst_delay == null ? say("time", bound)
    : html("span", {class: worst_delay <= bound ? "good" : "bad"}, worst_delay <= bound ? "✓\u00a0" : "✕\u00a0", say("time", bound));
  return tableOf(runs.flatMap(run => run.flows.map(flow => ({run, flow}))), [
    ["Flow", ({run, flow}) => [ofRun(runs, run), html("b", {}, flow.id), ` ${flow.source} → ${flow.destination}`]],
    ["Class", ({flow}) => spaced(flow.kind)],
    ["Call", ({flow}) => flow.call ? callLink(flow.call) : "–"],
    figure("Offered", "rate", "offered"), figure("Throughput", "rate", "throughput"), figure("Goodput", "rate", "goodput"),
    figure("Loss", "share", "loss"), figure("Reordered", "count", "reordered"), figure("Round trip", "time", "rtt"),
    figure("Delay", "time", "delay"), figure("Worst delay", "time", "worst_delay"), ["Bound", ({flow}) => kept(flow)],
  ]);
}

const callLink = id => html("a", {href: `#${new URLSearchParams({calls: id})}`}, id);

// Each call and each class, at the link where it carried most.
function queueTable(runs) {
  const rows = runs.flatMap(run => [...Map.groupBy(run.queues.filter(queue => queue.name !== "all"), queueName).values()]
    .map(queues => ({run, queues, busiest: queues.reduce((a, b) => b.bits > a.bits ? b : a)}))
    .sort((a, b) => !a.busiest.call - !b.busiest.call || b.busiest.bits - a.busiest.bits).slice(0, 3 * BUSIEST));
  const reserved = (run, id) => run.calls.find(call => call.id === id)?.attempts.findLast(attempt => attempt.rate)?.rate;
  const typical = queue => spellsOf(queue).map(spell => spell.rate).sort((a, b) => a - b)[queue.spells.length >> 1];
  return tableOf(rows, [
    ["Queue", ({run, busiest}) => [ofRun(runs, run), busiest.call ? ["call ", callLink(busiest.call)] : queueName(busiest)]],
    ["Busiest link", ({run, busiest}) => directionName(run, busiest.direction)],
    ["Reserved", ({run, busiest}) => say("rate", reserved(run, busiest.call))],
    ["Carried there", ({busiest}) => say("rate", typical(busiest))],
    ["Longest queue", ({queues}) => say("size", greatest(queues.map(queue => queue.backlog)))],
    ["Packets dropped", ({queues}) => say("count", total(queues.map(queue => queue.drops)))],
  ]);
}

function programs(runs) {
  const shown = runs.flatMap(run => run.programs.map(program => html("figure", {class: "program"},
    html("figcaption", {}, ofRun(runs, run), html("b", {}, program.id), ` in ${program.node}: `,
      html("code", {}, program.command), html("span", {class: "soft"}, ` (${program.ending})`)),
    html("pre", {tabindex: 0, title: program.file}, html("span", {}, program.output || "No output.")))));
  return shown.length > 0 && html("div", {class: "programs"}, shown);
}

// The busiest direction by class and call, TCP over time, and then the tables.
function trafficCards(runs, overTime) {
  const busiest = run => run.queues.reduce((a, b) => b.drops > a.drops || (b.drops === a.drops && b.bits > a.bits) ? b : a);
  const wide = [
    ["Calls and classes", "Measured in the kernels' queues. A rate is the median of the samples that had traffic", queueTable(runs)],
    ["Flows", "Measured by the sender and the receiver", flowTable(runs)],
    ["Programs", "The end of each one's output", programs(runs)],
  ];
  return [
    runs.filter(run => run.queues.length).map(run =>
      queueCharts(run, busiest(run).direction, overTime, runs.length > 1 ? `${run.label}: ` : "")),
    streamCharts(runs, overTime),
    wide.filter(([, , content]) => content).map(entry => card(...entry, "wide")),
  ].flat(Infinity).filter(Boolean);
}

function chartsOf(runs) {
  const overTime = {
    end: greatest(runs.map(run => run.end)),
    moments: runs.flatMap(run => run.marks).filter(mark => mark.kind === "fail" || mark.kind === "restore").slice(0, 40),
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
    ["Busiest links", "Mean reservation after the warm-up, as a share of capacity", busiestLinks(runs, "mean_loads")],
    ["Fullest links", "Mean measured traffic after the warm-up, as a share of capacity", busiestLinks(runs, "mean_carried")],
  ];
  const key = () => runs.length > 1 && html("p", {class: "row soft"}, runs.map(run => html("small", {}, runLabel(run))));
  return {
    traffic: trafficCards(runs, overTime),
    charts: cards.filter(([, , chart]) => chart).map(([title, caption, chart]) => card(title, caption, [chart, key()])),
  };
}
