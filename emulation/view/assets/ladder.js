// The ladder diagram of a call or burst: a row for each message on each link.

const RUNG_Y = 12;

function transitList(run, [level, nodes, pointer]) {
  return html("div", {class: "transit"}, html("span", {class: "soft"}, `L${level}`),
    nodes.map((node, index) =>
      html(index === pointer ? "b" : "span", {class: typeof node === "string" ? "group" : null},
        typeof node === "string" ? node : nodeName(run, node))));
}

// A line for each level of the stack. Its quota and what it has spent come first, as a list may be long.
function stackLines(run, stack, hasBudgets) {
  return stack.map(dtl => {
    const [, , , quota, spent] = dtl, amount = time => html("span", {class: "amount"}, say("time", quota == null ? null : time));
    return html("div", {class: "level"}, hasBudgets && [
      amount(quota), amount(spent),
      html("span", {class: "gauge"}, html("i", {style: `width: ${quota == null ? 0 : 100 * spent / (quota || 1)}%`})),
    ], transitList(run, dtl));
  });
}

function ladderOf(map, subject, title) {
  const {run} = map, rungs = rungsOf(run, subject);
  if (!rungs.length) {
    const why = run.captured
      ? "The trace holds no message of it."
      : "This run kept no trace, so there is no ladder.";
    return html("section", {class: "card"}, html("h2", {}, title), html("p", {class: "soft"}, why));
  }
  const columns = distinct(rungs.flatMap(rung => [rung.from, rung.to]));
  const step = clamp(420 / columns.length, 18, 70), x = node => 10 + step * columns.indexOf(node);
  const width = step * (columns.length - 1) + 44;
  const names = columns.map(node => nodeName(run, node).slice(0, MAX_LABEL_LENGTH));
  const longest = greatest(names.map(name => name.length)), isUpright = 6.5 * longest < Math.min(step, 40);
  const height = 16 + (isUpright ? 0 : 4.4 * longest);
  const heading = (node, index) => svg("text", {
    transform: `translate(${x(node)} ${height - 4}) rotate(${isUpright ? 0 : -40})`,
    "text-anchor": isUpright ? "middle" : null,
  }, names[index]);
  const hasStacks = rungs.some(rung => rung.stack.length);
  const hasBudgets = rungs.some(rung => rung.stack.some(([, , , quota]) => quota != null));

  const arrow = rung => {
    const [from, to] = [x(rung.from), x(rung.to)], base = to - 7 * Math.sign(to - from);
    return svg("g", {class: `arrow ${rung.type} ${rung.flag}`},
      svg("line", {x1: from, x2: base, y1: RUNG_Y, y2: RUNG_Y}),
      svg("path", {d: `M${to} ${RUNG_Y}L${base} ${RUNG_Y - 3.5}v7Z`, stroke: "none"}));
  };
  const rails = columns.map(node => `M${x(node)} 0V400`).join("");
  // A message that is only passed on says the same at each hop, so its words stand once.
  const isRelayed = (rung, before) => ["type", "text", "flag"].every(key => rung[key] === before?.[key]);
  const row = (rung, index) => html("tr", {
    class: rung.flag === "repeat" ? "repeat" : null,
    pointerenter: () => map.point(run.links[rung.link] && rung), pointerleave: () => map.point(null),
  },
    html("td", {class: "soft amount"}, rung.time.toFixed(6)),
    html("td", {class: "rails"}, svg("svg", {width}, svg("path", {class: "rail", d: rails}), arrow(rung))),
    html("td", {class: "message"},
      html("b", {class: rung.flag}, rung.type.toUpperCase()), " ",
      html("span", {class: "soft"}, !isRelayed(rung, rungs[index - 1]) && rung.text,
        rung.flag === "repeat" && " (retransmission)")),
    hasStacks && html("td", {}, stackLines(run, rung.stack, hasBudgets)));

  return html("section", {class: "card"}, html("h2", {}, title),
    html("div", {class: "scroll rungs", tabindex: 0}, html("table", {class: "ladder"},
      html("thead", {}, html("tr", {},
        html("th", {class: "amount"}, "Time (s)"),
        html("th", {class: "rails", style: `width: ${width}px`}, svg("svg", {width, height}, columns.map(heading))),
        html("th", {}, "Message"),
        hasStacks && html("th", {}, html("div", {class: "level"}, hasBudgets && [
          html("span", {class: "amount", title: "The delay that this level may spend"}, "Quota α"),
          html("span", {class: "amount", title: "The delay that this level has spent"}, "Spent σ"),
          html("span", {class: "gauge blank"}),
        ], "DTL stack")))),
      html("tbody", {}, rungs.map(row)))),
    subject.more_rungs > 0 && html("p", {class: "soft"},
      `${counted(subject.more_rungs, "later message is", "later messages are")} left out; qosnet trace shows them all.`));
}
