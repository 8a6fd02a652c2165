// Puts a report together.

const KEY_STEP = 0.01;  // of the run, for an arrow key

class Replay extends Stage {
  constructor(runs) {
    super(runs);
    this.timeline = new Timeline(runs, time => this.setTime(time), () => this.remember());
    this.assemble([
      runs.some(run => run.calls.length) && new CallsPanel(this),
      runs.some(run => run.bursts.length) && new BurstsPanel(this),
      new EventsPanel(this),
      new LinksPanel(this),
      new TreesPanel(this),
    ], null, this.timeline.element);
  }

  seek(time) {
    this.timeline.seek(time);
  }

  span() {
    return {end: this.timeline.end};
  }

  pickNode(id, map) {
    this.open("Trees").pick(nodeName(map.run, id));
  }

  ladder(map, subject) {
    return ladderOf(map, subject, `Messages of ${subject.id}${this.maps.length > 1 ? ` in ${map.run.label}` : ""}`);
  }

  // The busiest moment of the first half and before any failure, so that Play still has it all to show.
  opening() {
    const [{run}] = this.maps, failure = run.marks.find(mark => mark.kind === "fail" && mark.time > 0);
    const early = run.reserved.map((rate, frame) => rate + run.traffic[frame])
      .slice(0, frameAt(run, Math.min(run.end / 2, 0.9 * (failure?.time ?? Infinity))));
    const isUneventful = this.maps.every(({run}) => Object.keys(run.trees).length && !run.queues.length
      && !run.calls.length && !run.bursts.length && run.marks.every(mark => mark.kind === "note"));
    return {
      time: greatest(early) > 0 ? (early.indexOf(greatest(early)) + 0.5) / run.frames * run.end : 0,
      title: isUneventful ? "Trees" : this.panels[0].title,
    };
  }

  key(event) {
    if (super.key(event)) return true;
    const {key, target, shiftKey} = event, step = {ArrowLeft: -1, ArrowRight: 1}[key];
    if (!step || target.matches("input:not([type=range]), select, pre, .scroll")) return false;
    this.seek(this.time + step * (shiftKey ? 10 : 1) * KEY_STEP * this.timeline.end);
    this.remember();
    return true;
  }
}

const runs = JSON.parse(document.getElementById("runs").textContent).map((run, index) =>
  ({...run, index, ...Object.fromEntries(CELLS.map(key => [key, decoded(run[key])]))}));
const replay = new Replay(runs);
const {traffic, charts} = chartsOf(runs);
refill(document.querySelector("main"),
  runs.length > 1 ? comparison(runs, charts.shift()) : overview(runs[0]), replay.element, replay.details,
  html("div", {class: "charts"}, traffic), html("div", {class: "charts"}, charts), foot(runs));
replay.restore();
