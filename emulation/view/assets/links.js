// The links at the time on the clock: what is reserved on each, what it carries, and its calls.

const MAX_CALLS_OF_A_LINK = 100;

class LinksPanel extends ListPanel {
  title = "Links";
  #down = [];  // in each run

  constructor(stage) {
    const most = key => (id, run) => Math.max(...[0, 1].map(side => shareAt(run, key, 2 * id + side, stage.time)));
    super(stage, "link", "Switch", {
      "All links": () => true,
      "With reservations": most("loads"),
      ...stage.maps.some(({run}) => run.carries_ip) && {"With traffic": most("carried"), "Dropping packets": most("dropping")},
      "Down": (id, run) => this.#down[run.index].has(id),
    });
    this.most = most;
    for (const {run} of stage.maps) {
      const seen = new Map();
      run.links.forEach((_, id) => {
        const name = linkName(run, id), rank = seen.set(name, (seen.get(name) ?? 0) + 1).get(name);
        const key = rank > 1 ? `${name} (${rank})` : name;
        if (!this.items.has(key)) this.items.set(key, []);
        this.items.get(key)[run.index] = id;
      });
    }
  }

  // What each column shows: a run, and which of its figures.
  get #columns() {
    const {maps} = this.stage, [{run}] = maps;
    if (maps.length > 1) return maps.map(map => [map.run, "loads", map.run.label]);
    return [[run, "loads", "Reserved"], ...run.carries_ip ? [[run, "carried", "Carried"]] : []];
  }

  words(run, id) { return linkName(run, id); }

  preamble() {
    return this.headings(this.stage.maps.length > 1 ? "Links, and reserved in" : "The fuller direction", this.#columns.map(([, , name]) => name));
  }

  cells(key) {
    return [html("span", {class: "text ends"}, key), this.#columns.map(([run, figure]) => {
      const id = this.items.get(key)[run.index];
      if (this.#down[run.index].has(id)) return html("span", {class: "column bad"}, "✕ down");
      const share = id == null ? 0 : Math.min(1, this.most(figure)(id, run));
      const drops = figure === "carried" && this.most("dropping")(id, run);
      return html("span", {class: `column ${drops ? "bad" : share ? "" : "soft"}`}, drops ? "▼ " : "", percent(share));
    })];
  }

  inputs(key) {
    return this.versions(key).flatMap(([{run}, id]) =>
      [this.#down[run.index].has(id), ...CELLS.map(figure => this.most(figure)(id, run))]);
  }

  list() {
    this.#down = this.stage.maps.map(({run}) => linksDown(run, this.stage.time));
    super.list();
  }

  tick() {
    this.list();
    this.#tell();
    if (this.stage.hasNewSeries) patch(this.stage.details, this.#charts());
  }

  show() {
    const ids = new Map(this.versions(this.picked));
    this.#tell();
    this.stage.present(map => {
      const link = ids.get(map), {a, b} = map.run.links[link] ?? {};
      return ids.has(map)
        ? {mode: "link", ways: [{kind: "chosen", link, from: a}], named: [a, b], legend: [], title: `Link ${this.picked}`} : null;
    }, this.#charts());
  }

  #charts() {
    const {maps} = this.stage;
    const charts = this.versions(this.picked).map(([{run}, id]) => [0, 1].map(side =>
      queueCharts(run, 2 * id + side, this.stage.span(), maps.length > 1 ? `${run.label}: ` : "")));
    return charts.flat(Infinity).some(Boolean) && html("div", {class: "charts"}, charts);
  }

  #tell() {
    const {stage} = this;
    patch(this.story, this.versions(this.picked).map(([{run}, id], index) => html("section", {"data-id": `${id} ${run.index}`},
      index === 0 && html("h3", {}, stage.isLive ? this.picked : `${this.picked} at ${say("moment", stage.time)}`),
      runHeading(stage, run),
      html("p", {class: "soft"}, `Link ${id}, ${say("time", run.links[id].delay)}`,
        linksDown(run, stage.time).has(id) && html("b", {class: "bad"}, ", down")),
      stage.linkButtons?.(id), this.#figures(run, id), this.#calls(run, id))));
  }

  #figures(run, id) {
    const {time} = this.stage, directions = [2 * id, 2 * id + 1];
    const row = (label, cell) => [label, ...directions.map(cell)];
    const spell = (direction, name) =>
      spellAt(run, run.queues.find(queue => queue.direction === direction && queueName(queue) === name), time);
    const active = run.queues.filter(queue => directions.includes(queue.direction) && spellAt(run, queue, time));
    const measured = (label, unit, name, figure) => row(label, direction => {
      const found = spell(direction, name);
      return say(unit, found && figure(found));
    });
    return table("figures-table", row("", direction => directionName(run, direction)), [
      row("Capacity", direction => say("rate", capacityAt(run, direction, time))),
      row("Reserved", direction => percent(shareAt(run, "loads", direction, time))),
      ...active.length ? [
        measured("Carried", "rate", "all", found => found.rate),
        ...distinct(active.map(queueName)).filter(name => name !== "all").sort()
          .map(name => measured(html("span", {class: "soft"}, `  ${name}`), "rate", name, found => found.rate)),
        measured("Backlog", "size", "all", found => found.backlog),
        measured("Drops per second", "count", "all", found => Math.round(found.drops / (found.end - found.start))),
      ] : [],
    ]);
  }

  #calls(run, id) {
    const {stage} = this, isSample = run.offered?.calls > run.calls.length;
    const riding = run.calls.flatMap(call => {
      const attempt = attemptAt(call, stage.time), {used = [], standing = []} = attempt ? waysAt(attempt, stage.time) : {};
      const [isUsed, standsBy] = [used, standing].map(ways => ways.some(([, links]) => links.includes(id)));
      return isUsed || standsBy ? [[call, attempt, isUsed]] : [];
    });
    const entry = ([call, attempt, isUsed], index) => html("button", {
      class: "entry", "data-id": call.id, tabindex: index ? -1 : 0, click: () => stage.pickCall(call.id, stage.maps[run.index]),
    },
      html("span", {class: "id"}, call.id),
      html("span", {class: "text ends"}, pathName(run, [call.source, call.destination])),
      !isUsed && html("span", {class: "soft"}, "backup"),
      say("rate", attempt.modifications.findLast(({time, rate}) => rate && time <= stage.time)?.rate ?? attempt.rate));
    return [
      html("p", {class: "soft"}, riding.length ? counted(riding.length, "call") : "No call", isSample && " of the sample", " on it",
        riding.length > MAX_CALLS_OF_A_LINK ? `; the first ${MAX_CALLS_OF_A_LINK}:` : riding.length ? ":" : "."),
      html("div", {class: "riding"}, riding.slice(0, MAX_CALLS_OF_A_LINK).map(entry)),
    ];
  }
}

// A cell is rounded up, so the least of them says only that there is something.
const percent = share => !share ? "–" : share < 0.01 ? "<1%" : `${Math.round(100 * share)}%`;
