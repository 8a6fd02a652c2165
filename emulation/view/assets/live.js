// Puts the live page together, and keeps asking what is new. One that is slow just asks less often.

const POLL_MS = 120;
const SERIES_MS = 1000;  // between the charts' updates, which are most of what is sent and drawn
const RECENT_SECONDS = 60;
const MAX_LINES = 300;

const ROUTINE = ["connected", "released", "protected", "modified", "burst"];
const LOG_FILTERS = {"All events": () => true, "Without routine calls": mark => !ROUTINE.includes(mark.kind)};

// A new line moves all the others, so there is only a screenful until it is scrolled. Then it stands still.
class LogPanel {
  title = "Log";
  #serial = 0;
  #lines = {};  // by filter, newest first: routine must not push out the last failure

  constructor(stage) {
    this.stage = stage;
    this.filter = choice("Which events", Object.keys(LOG_FILTERS).map(name => [name, name]), () => {
      this.entries.scrollTop = 0;
      this.tick();
    });
    this.entries = html("div", {class: "entries", scroll: () => this.tick()});
    this.element = [html("div", {class: "controls"}, this.filter), this.entries];
  }

  add(marks, isWhole) {
    const lines = marks.map(mark => ({...mark, serial: this.#serial++})).reverse();
    for (const [name, test] of Object.entries(LOG_FILTERS)) {
      this.#lines[name] = [...lines.filter(test), ...isWhole ? [] : this.#lines[name]].slice(0, MAX_LINES);
    }
  }

  tick() {
    const {stage, entries} = this, isScrolled = entries.scrollTop > 0;
    if (!isScrolled) this.held = this.#lines[this.filter.value] ?? [];
    const entry = line => markEntry(line, {tabindex: -1, click: () => line.call && stage.pickCall(line.call, stage.maps[0])});
    renew(entries, this.held.slice(0, isScrolled ? MAX_LINES : SCREENFUL).map(line => [line.serial, [], () => entry(line)]));
  }

  show() {
    this.tick();
    this.stage.present(() => null);
  }
}

class FlowsPanel {
  title = "Flows";
  element = html("div", {class: "entries"});

  constructor(stage) {
    this.stage = stage;
  }

  tick() {
    const {run, tools} = this.stage, flows = Object.entries(run.flows);
    patch(this.element, flows.map(([id, text]) => html("div", {class: "entry", "data-id": id},
      html("span", {class: "id"}, id), html("span", {class: "text"}, text),
      html("button", {click: () => tools.act({do: "stop", id})}, "Stop"))),
    !flows.length && html("p", {}, "No flow is running. Start one with Send traffic, or with qosnet traffic."));
  }

  show() {
    this.tick();
    this.stage.present(() => null);
  }
}

class Live extends Stage {
  isLive = true;
  #token = new URLSearchParams(location.search).get("token");
  #calls = new Map();
  #version = 0;
  #series = {asked: -Infinity, link: null};

  constructor(run) {
    super([run]);
    this.run = run;
    this.tools = new Tools(this);
    this.log = new LogPanel(this);
    this.links = new LinksPanel(this);
    this.assemble([this.log, new CallsPanel(this), this.links, run.carries_ip && new FlowsPanel(this)],
      this.tools.element, this.tools.answer);
    this.badge = html("span", {class: "verdict good"});
    this.figures = html("ul", {class: "card figures"});
    this.charts = html("div", {class: "charts"});
  }

  seek() {}
  ladder() {}
  opening() { return {title: "Log"}; }
  span() { return {start: Math.max(0, this.time - RECENT_SECONDS), end: Math.max(this.time, 10)}; }

  key(event) {
    if (event.key !== "Escape" || this.tools.mode === "inspect") return super.key(event);
    this.tools.choose(this.tools.source == null ? "inspect" : this.tools.mode);
    return true;
  }

  pickNode(id) {
    if (this.tools.mode !== "inspect") return this.tools.node(id);
    const panel = this.open("Calls");
    panel.search.value = nodeName(this.run, id);
    panel.pick(null);
  }

  pickLink(id, map) {
    if (this.tools.mode === "fail") this.tools.toggle({link: id}, this.#isCut(id));
    else if (this.tools.mode === "inspect") super.pickLink(id, map);
  }

  linkButtons(id) {
    const click = () => this.tools.toggle({link: id}, this.#isCut(id));
    return html("div", {}, html("button", {id: "toggle-link", click}, this.#isCut(id) ? "Restore this link" : "Fail this link"));
  }

  callButtons(call) {
    const click = () => this.tools.act({do: "release", id: call.id});
    return attemptAt(call, Infinity) && html("div", {"data-id": "release"}, html("button", {id: "release", click}, "Release this call"));
  }

  #isCut(id) {
    return subjectsAt(this.run, "link_down", this.time).includes(id);
  }

  async ask(path, options) {
    const response = await fetch(path, {...options, headers: {Authorization: `Bearer ${this.#token}`}});
    if (!response.ok) throw new Error(await response.text());
    return response.json();
  }

  async #update() {
    const [, link] = (this.current === this.links && this.links.versions(this.links.picked)[0]) || [];
    const isDue = link !== this.#series.link || performance.now() - this.#series.asked >= SERIES_MS;
    if (isDue) this.#series = {asked: performance.now(), link};
    const wanted = isDue ? `&series=1${link == null ? "" : `&link=${link}`}` : "";
    this.#take(await this.ask(`moment?after=${this.#version}${wanted}`), isDue);
  }

  #take(moment, hasSeries) {
    const {run} = this, {capacities} = moment;
    this.#version = moment.version;
    if (moment.is_whole) this.#calls.clear();
    for (const id of moment.forgotten) this.#calls.delete(id);
    for (const call of moment.calls) this.#calls.set(call.id, call);
    const isResized = capacities.some((rate, direction) => rate !== run.links[direction >> 1].capacities[direction % 2]);
    if (isResized) run.links.forEach((link, id) => { link.capacities = capacities.slice(2 * id, 2 * id + 2); });
    const {spans, queues, streams, flows, sampled} = moment;
    Object.assign(run, Object.fromEntries(CELLS.map(key => [key, decoded(moment[key])])), {
      spans, flows, end: moment.time, in_progress: [moment.in_progress],
      calls: [...this.#calls.values()].sort((a, b) => b.offered - a.offered),
    }, hasSeries && {queues, streams, sampled});
    this.hasNewSeries = hasSeries;
    this.log.add(moment.marks, moment.is_whole);
    this.setTime(moment.time);
    if (isResized) this.maps[0].draw();
    this.tools.restoreAll.hidden = !spans.some(span => span.kind.endsWith("_down"));
    patch(this.legend, legendEntries(this.maps));
    patch(this.badge, `● Live, ${moment.time.toFixed(0)}\u00a0s`);
    patch(this.figures, moment.figures.map(headline));
    if (hasSeries) patch(this.charts, streamCharts([run], this.span()));
  }

  async follow() {
    try {
      await this.#update();
      this.restore();
      for (;;) {
        // A hidden page gets no frames, and so asks for nothing.
        await new Promise(resolve => setTimeout(() => requestAnimationFrame(resolve), POLL_MS));
        await this.#update();
      }
    } catch (error) {
      document.body.classList.add("ended");
      refill(this.badge, "Disconnected").className = "verdict bad";
      this.tools.say("bad", `The lab is down, or qosnet watch has ended (${error.message}).`);
    }
  }
}

const [network] = JSON.parse(document.getElementById("runs").textContent);
const live = new Live({
  ...network, index: 0, isLive: true, end: 0, frames: 1, in_progress: [0], flows: {},
  ...Object.fromEntries([...CELLS, "calls", "spans", "resizes", "queues", "streams"].map(key => [key, []])),
});
document.body.classList.add("live");
refill(document.querySelector("main"), heading(live.run, live.badge), live.figures, live.element, live.details, live.charts);
live.follow();
