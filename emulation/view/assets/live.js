// Puts the live page together, and keeps asking what is new. One that is slow just asks less often.

const POLL_MS = 120;
const RECENT_SECONDS = 60;
const MAX_LINES = 300;

class LogPanel {
  title = "Log";
  element = html("div", {class: "entries"});
  #serial = 0;

  constructor(stage) {
    this.stage = stage;
  }

  add(marks, isWhole) {
    const {stage, element} = this, entry = mark => markEntry(mark, {
      tabindex: -1, "data-id": this.#serial++, click: () => mark.call && stage.pickCall(mark.call, stage.maps[0]),
    });
    if (isWhole) refill(element);
    element.prepend(...marks.slice(-MAX_LINES).reverse().map(entry));
    while (element.children.length > MAX_LINES) element.lastChild.remove();
  }

  show() {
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
    this.#take(await this.ask(`moment?after=${this.#version}${link == null ? "" : `&link=${link}`}`));
  }

  #take(moment) {
    const {run} = this, capacities = run.links.map((_, id) => moment.capacities.slice(2 * id, 2 * id + 2));
    this.#version = moment.version;
    if (moment.is_whole) this.#calls.clear();
    for (const id of moment.forgotten) this.#calls.delete(id);
    for (const call of moment.calls) this.#calls.set(call.id, call);
    const isResized = capacities.some((pair, id) => `${pair}` !== `${run.links[id].capacities}`);
    capacities.forEach((pair, id) => { run.links[id].capacities = pair; });
    const {spans, queues, streams, flows, sampled} = moment;
    Object.assign(run, Object.fromEntries(CELLS.map(key => [key, decoded(moment[key])])), {
      spans, queues, streams, flows, sampled, end: moment.time, in_progress: [moment.in_progress],
      calls: [...this.#calls.values()].sort((a, b) => b.offered - a.offered),
    });
    this.log.add(moment.marks, moment.is_whole);
    this.setTime(moment.time);
    if (isResized) this.maps[0].draw();
    this.tools.restoreAll.hidden = !spans.some(span => span.kind.endsWith("_down"));
    patch(this.legend, legendEntries(this.maps));
    patch(this.badge, `● Live, ${moment.time.toFixed(0)}\u00a0s`);
    patch(this.figures, moment.figures.map(headline));
    patch(this.charts, streamCharts([run], this.span()));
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
