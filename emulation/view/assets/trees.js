// The premium and best-effort trees towards one destination.

const TREE_KINDS = ["premium", "best-effort"];
const NO_NEXT_HOP = 0x23;  // a tree is text: this character, plus one more than the link's rank

// For each class, each switch's outgoing link.
function treesTo(run, name) {
  const packed = run.trees[run.nodes.findIndex(node => node.name === name)];
  if (!packed) return null;
  const ports = run.nodes.map(() => []);
  run.links.forEach(({a, b}, id) => { ports[a].push(id); ports[b].push(id); });
  return packed.map(text => [...text].map((code, node) => ports[node][code.codePointAt(0) - NO_NEXT_HOP - 1]));
}

// The hops and the narrowest link of each switch's way to the destination, if it gets there.
function followed(run, tree, destination) {
  return [...tree.keys()].filter(start => start !== destination).flatMap(start => {
    let [node, hops, width] = [start, 0, Infinity];
    while (node !== destination && tree[node] != null && hops <= tree.length) {
      const {a, b} = run.links[tree[node]], capacity = capacityAt(run, 2 * tree[node] + (node !== a), Infinity);
      [node, hops, width] = [a + b - node, hops + 1, Math.min(width, capacity)];
    }
    return node === destination ? [{hops, width}] : [];
  });
}

class TreesPanel {
  title = "Trees";
  picked = null;

  constructor(stage) {
    this.stage = stage;
    const names = distinct(stage.maps.flatMap(({run}) =>
      Object.keys(run.trees).map(node => nodeName(run, node))));
    names.sort(new Intl.Collator("en", {numeric: true}).compare);
    this.picked = names[0] ?? null;
    this.destination = choice("Destination", names.map(name => [name, `To ${name}`]), name => this.pick(name));
    const classes = [["", "Both classes"], ["premium", "Premium"], ["best-effort", "Best effort"]];
    this.kind = choice("Class", classes, () => this.show());
    this.story = html("div", {class: "story"});
    this.element = names.length
      ? [html("div", {class: "controls"}, this.destination, this.kind), this.story]
      : html("p", {}, "The tables are recorded when a run ends, and this one has not.");
  }

  pick(name, {keepClock} = {}) {
    if (name != null) this.picked = this.destination.value = name;
    this.show(keepClock);
  }

  show(keepClock) {
    const trees = new Map(this.stage.maps.map(map => [map, treesTo(map.run, this.picked)]));
    refill(this.story,
      [...trees].map(([{run}, both]) => html("section", {}, runHeading(this.stage, run),
        both ? this.#tell(run, both) : html("p", {}, `This report holds no trees to ${this.picked}.`))),
      html("p", {class: "soft"},
        "Each switch's next hop for its own traffic, at the end of the run. Click a switch to make it the destination."));
    if (!keepClock && [...trees.values()].some(Boolean)) this.stage.seek(Infinity);
    this.stage.present(map => trees.get(map) && this.#picture(map.run, trees.get(map)));
  }

  #id(run) {
    return run.nodes.findIndex(node => node.name === this.picked);
  }

  #picture(run, trees) {
    const kinds = TREE_KINDS.filter(kind => !this.kind.value || kind === this.kind.value);
    return {
      mode: "trees",
      title: `Trees to ${this.picked}`,
      ways: kinds.flatMap(kind => trees[TREE_KINDS.indexOf(kind)]
        .flatMap((link, from) => link == null ? [] : [{kind, link, from}])),
      ends: [this.#id(run)],
      legend: kinds.map(kind => [kind, kind.replace("-", " ")]),
    };
  }

  #tell(run, trees) {
    const ways = trees.map(tree => followed(run, tree, this.#id(run)));
    const row = (label, unit, measure) =>
      [label, ...ways.map(found => say(unit, found.length ? measure(found) : null))];
    const mean = key => found => total(found.map(way => way[key])) / found.length;
    const differing = trees[0].filter((link, node) => link !== trees[1][node]).length;
    return [
      table("figures-table", ["", `Premium (${run.settings["protocols.premium"]})`, "Best effort"], [
        row("Switches that reach it", "count", found => found.length),
        row("Mean hops", "count", mean("hops")),
        row("Mean bottleneck", "rate", mean("width")),
        row("Narrowest link", "rate", found => least(found.map(way => way.width))),
      ]),
      html("p", {}, `The two trees differ at ${counted(differing, "switch", "switches")}.`),
      run.has_turns && html("p", {class: "soft"},
        "Turns are prohibited here, so traffic in transit may leave a switch by another link."),
    ];
  }
}
