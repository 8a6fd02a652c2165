// Line charts and bar charts.

const PLOT = {width: 420, height: 210, left: 58, right: 22, top: 8, bottom: 24};

// From 0 on, in about `count` steps, up to the first that is not below `most`.
function roundTicks(most, count) {
  const rough = (most || 1) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find(factor => factor * power >= rough * 0.999);
  return Array.from({length: Math.ceil(count * rough / step - 0.08) + 1}, (_, index) => index * step);
}

// A figure against a time. `series` is a list of {index, points}, where the index picks the colour.
function lineChart(label, series, {start = 0, end, unit = "share", moments = []}) {
  const {width, height, left, right, top, bottom} = PLOT;
  const most = unit === "share" ? 1 : greatest(series.flatMap(({points}) => points.map(([, value]) => value)));
  const levels = roundTicks(Math.max(most, unit === "time" ? 1e-6 : unit === "share" ? 1 : 4), 4);
  const x = value => left + (width - left - right) * (Math.max(value, start) - start) / (end - start || 1);
  const y = value => top + (height - top - bottom) * (1 - value / levels.at(-1));
  const step = roundTicks(end - start, 5)[1], first = Math.ceil(start / step) * step;
  const times = roundTicks(end - start, 5).map(time => first + time).filter(time => time <= end * 1.0001);
  const upright = (time, kind) => ({class: kind, x1: x(time), x2: x(time), y1: y(0), y2: top});
  const frame = {class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label};
  return svg("svg", frame,
    levels.map(level => [
      svg("line", {class: "gridline", x1: left, x2: width - right, y1: y(level), y2: y(level)}),
      svg("text", {x: left - 7, y: y(level) + 4, "text-anchor": "end"}, unit === "share" ? `${100 * level}%` : say(unit, level)),
    ]),
    times.map(time => svg("text", {x: x(time), y: height - 6, "text-anchor": "middle"},
      time < 1000 ? say("time", time) : `${say("count", time)}\u00a0s`)),
    moments.map(mark => svg("line", upright(mark.time, "moment"), svg("title", {}, mark.text))),
    series.map(({index, points}) => [
      svg("path", {...seriesStroke(index), d: polyline(points.map(([a, b]) => [x(a), y(b)]))}),
      unit === "share" && points.map(([time, share]) => svg("circle", {
        cx: x(time), cy: y(share), r: 3, style: `fill: ${seriesColour(index)}`,
        "fill-opacity": points.length < 12 ? 1 : 0,
      }, svg("title", {}, `${say("time", time)}: ${say("share", share)}`))),
    ]));
}

function card(title, caption, content, width = "") {
  return html("section", {class: `card ${width}`}, html("h2", {}, title), html("p", {class: "caption"}, caption), content);
}

// The same, of series that each have a `name`.
function namedChart(title, caption, series, options) {
  return series.length > 0 && card(title, caption, [
    lineChart(title, series, options),
    html("p", {class: "row soft"}, series.map(({index, name}) => html("small", {}, lineSwatch(seriesStroke(index)), name))),
  ]);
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
