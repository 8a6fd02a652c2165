// What a click on a live map does, and the lab's answer to it.

const MODES = {
  inspect: ["Inspect", "Click a link, a switch or a call's dot to look at it."],
  fail: ["Fail or restore", "Click a link or a switch to fail it, and again to restore it."],
  call: ["Place a call", "Click the source, and then the destination."],
  send: ["Send traffic", "Click the source, and then the destination. With no rate, it is TCP."],
};

class Tools {
  mode = "inspect";
  source = null;

  constructor(live) {
    this.live = live;
    const {run} = live, slowest = least(run.links.flatMap(link => link.capacities));
    const field = (id, label, value, placeholder) => [this[id] = html("input", {type: "text", id, value, placeholder}), label];
    const box = (id, label, checked) => [this[id] = html("input", {type: "checkbox", id, checked}), label];
    const labelled = ([input, label]) => html("label", {}, input.type === "text" ? [label, input] : [input, label]);
    const modest = say("rate", Number.isFinite(slowest) ? slowest / 5 : 1e6).replace("\u00a0", "");
    this.options = {
      fail: [box("silent", "silently")],
      call: [field("rate", "Rate", modest), field("bound", "Delay", "", "any"), run.carries_ip && box("filled", "with traffic", "")],
      send: [field("offered", "UDP at", "", "or TCP")],
    };
    for (const [mode, inputs] of Object.entries(this.options)) {
      this.options[mode] = html("div", {class: "row"}, inputs.filter(Boolean).map(labelled));
    }
    this.buttons = Object.keys(MODES).filter(mode => mode !== "send" || run.carries_ip).map(mode =>
      html("button", {id: `mode-${mode}`, click: () => this.choose(mode)}, MODES[mode][0]));
    this.restoreAll = html("button", {class: "push", id: "restore-all", click: () => this.act({do: "restore"})}, "Restore all");
    this.element = html("div", {class: "row toolbar"},
      html("div", {class: "row modes"}, this.buttons), Object.values(this.options), this.restoreAll);
    this.answer = html("p", {class: "answer", role: "status"});
    this.choose("inspect");
  }

  choose(mode) {
    if (this.source != null) this.live.current.show();
    [this.mode, this.source] = [mode, null];
    document.body.dataset.mode = mode;
    for (const button of this.buttons) button.setAttribute("aria-pressed", button.id === `mode-${mode}`);
    for (const [name, options] of Object.entries(this.options)) options.hidden = name !== mode;
    this.say("soft", MODES[mode][1]);
  }

  say(tone, text) {
    refill(this.answer, html("span", {class: tone}, unbroken(text)));
  }

  // Gives the lab's answer, or shows why there is none.
  async act(action) {
    try {
      return await this.live.ask("action", {method: "POST", body: JSON.stringify(action)});
    } catch (error) {
      this.say("bad", error.message);
    }
  }

  // `target` is {link: id} or {node: name}.
  toggle(target, isDown) {
    this.say("soft", MODES[this.mode][1]);
    return this.act(isDown ? {do: "restore", ...target} : {do: "fail", ...target, silent: this.mode === "fail" && this.silent.checked});
  }

  async node(id) {
    const {live} = this, name = nodeName(live.run, id);
    if (this.mode === "fail") return this.toggle({node: name}, subjectsAt(live.run, "node_down", live.time).includes(id));
    if (this.source === id) return this.choose(this.mode);
    if (this.source == null) {
      this.source = id;
      live.maps[0].show({mode: "link", ways: [], ends: [id], legend: []});
      return this.say("soft", `From ${name}. Now click the destination.`);
    }
    const ends = {source: nodeName(live.run, this.source), destination: name}, given = input => input.value.trim() || null;
    this.choose(this.mode);
    if (this.mode === "send") {
      const row = await this.act({do: "send", ...ends, rate: given(this.offered)});
      return row && this.say("good", `Flow ${row.id} has started. The Flows tab stops it.`);
    }
    const row = await this.act({do: "call", ...ends, rate: this.rate.value, max_delay: given(this.bound), filled: Boolean(this.filled?.checked)});
    if (row?.outcome === "accepted") this.say("good", `Call ${row.id} is connected on ${row.path.join(" → ")}.`);
    else if (row) this.say("bad", `Call ${row.id} is rejected. ${row.reason ?? spaced(row.cause)}`);
  }
}
