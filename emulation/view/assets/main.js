// Puts the page together.

class Replay {
  constructor(runs) {
    const picks = {
      node: name => this.open("Trees").pick(name),
      call: id => this.open("Calls").pick(id),
    };
    this.maps = runs.map(run => new NetworkMap(run, runs.length > 1 && runLabel(run), picks));
    this.timeline = new Timeline(runs, time => this.maps.forEach(map => map.setTime(time)));
    this.legend = html("div", {class: "row legend"});
    this.ladders = html("div", {class: "ladders"});
    this.panels = [
      runs.some(run => run.calls.length) && new CallsPanel(this),
      runs.some(run => run.bursts.length) && new BurstsPanel(this),
      new EventsPanel(this),
      new TreesPanel(this),
    ].filter(Boolean);
    this.tabs = this.panels.map(({title}) =>
      html("button", {role: "tab", id: `tab-${title.toLowerCase()}`, click: () => this.open(title).show()}, title));
    this.panel = html("div", {role: "tabpanel"});
    this.element = html("section", {class: "card replay"},
      html("div", {class: "stage"},
        html("div", {class: "maps"}, this.maps.map(map => map.element)), this.legend, this.timeline.element),
      html("aside", {}, html("div", {role: "tablist"}, this.tabs), this.panel));
  }

  open(title) {
    this.current = this.panels.find(panel => panel.title === title);
    this.panels.forEach((panel, index) => this.tabs[index].setAttribute("aria-selected", panel === this.current));
    refill(this.panel, this.current.element);
    return this.current;
  }

  present(pictureOf, ladders = []) {
    for (const map of this.maps) map.show(pictureOf(map));
    refill(this.legend, legendOf(this.maps));
    refill(this.ladders, ladders);
    // The address names what is picked, so that a link to it can be passed on.
    const {title, picked} = this.current;
    const address = picked == null ? "" : new URLSearchParams({[title.toLowerCase()]: picked});
    history.replaceState(null, "", `#${address}`);
  }

  // Opens what the address names, or else shows the busiest moment.
  start() {
    const wanted = new URLSearchParams(location.hash.slice(1));
    const {reserved, frames, end} = this.maps[0].run, most = greatest(reserved);
    this.timeline.seek(most > 0 ? (reserved.indexOf(most) + 0.5) / frames * end : 0);
    const isUneventful = this.maps.every(({run}) => Object.keys(run.trees).length
      && !run.calls.length && !run.bursts.length && run.marks.every(mark => mark.kind === "note"));
    const named = this.panels.find(panel => panel.pick && wanted.has(panel.title.toLowerCase()));
    if (named) this.open(named.title).pick(wanted.get(named.title.toLowerCase()));
    else this.open(isUneventful ? "Trees" : this.panels[0].title).show();
  }
}

const runs = JSON.parse(document.getElementById("runs").textContent).map((run, index) => ({...run, index}));
const replay = new Replay(runs);
const charts = chartsOf(runs);
refill(document.querySelector("main"),
  runs.length > 1 ? comparison(runs, charts.shift()) : overview(runs[0]),
  replay.element, replay.ladders, html("div", {class: "charts"}, charts), foot(runs));
replay.start();
