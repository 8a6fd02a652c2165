// The maps with the tabs beside them, their address and their keys. A report and a live page share it.

class Stage {
  time = 0;
  isLive = false;
  hasNewSeries = false;  // since the last tick of a live page
  #isRestoring = false;
  #subject = null;  // the address without its time

  constructor(runs) {
    const picks = {
      node: (id, map) => this.pickNode(id, map),
      link: (id, map) => this.pickLink(id, map),
      call: (id, map) => this.pickCall(id, map),
    };
    this.maps = runs.map(run => new NetworkMap(run, runs.length > 1 && runLabel(run), picks));
    this.legend = html("div", {class: "row legend"});
    this.details = html("div", {class: "details"});
  }

  assemble(panels, above, below) {
    this.panels = panels.filter(Boolean);
    this.tabs = this.panels.map(({title}) =>
      html("button", {role: "tab", id: `tab-${title.toLowerCase()}`, click: () => this.open(title).show()}, title));
    this.panel = html("div", {role: "tabpanel"});
    this.element = html("section", {class: "card replay"},
      html("div", {class: "stage"}, above, html("div", {class: "maps"}, this.maps.map(map => map.element)), this.legend, below),
      html("aside", {}, html("div", {role: "tablist"}, this.tabs), this.panel));
    addEventListener("popstate", () => {
      this.restore();
      this.element.scrollIntoView({block: "nearest"});
    });
    addEventListener("keydown", event => {
      if (!(event.altKey || event.ctrlKey || event.metaKey) && this.key(event)) event.preventDefault();
    });
  }

  open(title) {
    const wanted = this.panels.find(panel => panel.title === title);
    if (wanted === this.current) return wanted;
    this.current = wanted;
    this.tabs.forEach((tab, index) => {
      tab.setAttribute("aria-selected", this.panels[index] === wanted);
      tab.tabIndex = this.panels[index] === wanted ? 0 : -1;
    });
    refill(this.panel, wanted.element);
    wanted.gather?.();
    wanted.list?.();
    return wanted;
  }

  setTime(time) {
    this.time = time;
    for (const map of this.maps) map.setTime(time);
    this.current?.tick?.();
  }

  pickCall(id, map) {
    const panel = this.open("Calls");
    panel.pick(panel.keyOf(map, call => call.id === id) ?? id, {keepClock: true});
  }

  pickLink(id, map) {
    const panel = this.open("Links");
    panel.pick(panel.keyOf(map, link => link === id));
  }

  present(pictureOf, details = []) {
    for (const map of this.maps) map.show(pictureOf(map));
    patch(this.legend, legendEntries(this.maps));
    refill(this.details, details);
    this.remember();
  }

  // The address names what is picked and the time, so that it can be passed on, and Back works.
  remember() {
    const {title, picked, attempt} = this.current, address = new URLSearchParams();
    address.set(...picked == null ? ["tab", title.toLowerCase()] : [title.toLowerCase(), picked]);
    if (picked != null && attempt != null) address.set("attempt", attempt);
    const isNew = !this.#isRestoring && `${address}` !== this.#subject;
    this.#subject = `${address}`;
    if (!this.isLive) address.set("t", Number(this.time.toFixed(9)));
    history[isNew ? "pushState" : "replaceState"](null, "", `#${address}`);
  }

  restore() {
    const wanted = new URLSearchParams(location.hash.slice(1));
    const number = key => wanted.get(key) && Number.isFinite(Number(wanted.get(key))) ? Number(wanted.get(key)) : null;
    const named = this.panels.find(({title}) => wanted.has(title.toLowerCase()) || wanted.get("tab") === title.toLowerCase());
    this.#isRestoring = true;
    this.seek(number("t") ?? this.opening().time);
    const panel = this.open(named?.title ?? this.opening().title);
    const options = {attempt: number("attempt"), keepClock: number("t") != null};
    panel.pick ? panel.pick(wanted.get(panel.title.toLowerCase()), options) : panel.show();
    this.#isRestoring = false;
  }

  // Gives whether the key was used.
  key({key, target}) {
    if (key === "Escape") return this.#escape(target);
    const [across, down] = [{ArrowLeft: -1, ArrowRight: 1}[key], {ArrowUp: -1, ArrowDown: 1}[key]];
    if (across && target.matches("[role=tab]")) {
      const tab = this.tabs.at((this.tabs.indexOf(target) + across) % this.tabs.length);
      tab.focus();
      tab.click();
      return true;
    }
    const isInList = target.matches(".entry, [type=search], [role=tab]") || (target === document.body && this.current.picked != null);
    return Boolean(down) && isInList && this.#move(target, down);
  }

  #escape(target) {
    if (target.matches("[type=search]") && target.value) return false;  // the browser empties it
    const {current} = this;
    if (current instanceof ListPanel) current.pick(null);
    else this.open(this.panels[0].title).show();
    return true;
  }

  #move(target, step) {
    const list = target.closest(".entries, .riding") ?? this.panel.querySelector(".entries");
    const entries = [...list?.querySelectorAll("button.entry") ?? []];
    const from = entries.includes(target) ? target : list?.querySelector("[aria-current=true]");
    const next = entries[from ? entries.indexOf(from) + step : 0];
    next?.focus();
    if (list?.matches(".entries") && !(this.isLive && this.current.title === "Log")) next?.click();
    return entries.length > 0;
  }
}
