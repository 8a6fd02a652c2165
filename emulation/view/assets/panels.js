// The tabs beside the maps. Each has a `title` and an `element`, and `show()` puts its choice on the
// maps. It may have `pick(key, options)`, and `tick()` for when the time or the data has changed.

const PAGE_OF_ENTRIES = 200;
const SCREENFUL = 40;
const TONES = {fail: "bad", rejected: "bad", dropped: "bad", cut: "bad", preempted: "bad", restored: "good", switched: "good", note: "soft", released: "soft"};

function runHeading(stage, run) {
  return stage.maps.length > 1 && html("p", {}, runLabel(run));
}

function markEntry(mark, attributes) {
  return html("button", {class: "entry", ...attributes},
    html("span", {class: "when"}, say("moment", mark.time)),
    html("span", {class: `text ${TONES[mark.kind] ?? ""}`}, unbroken(mark.text)));
}

class EventsPanel {
  title = "Events";

  constructor(stage) {
    this.stage = stage;
    const entry = (mark, index) => markEntry(mark, {
      tabindex: index ? -1 : 0, click: () => { stage.seek(mark.time); stage.remember(); },
    });
    this.element = html("div", {class: "entries"},
      stage.maps.map(({run}) => [runHeading(stage, run), run.marks.map(entry)]));
  }

  show() {
    this.stage.present(() => null);
  }
}

// A list to search and pick from. `items` has, by key, the item in each run, or a hole.
// A subclass has `words(run, item)`, `cells(key)` and `show(options)`.
class ListPanel {
  picked = null;
  items = new Map();
  limit = PAGE_OF_ENTRIES;

  constructor(stage, noun, hint, filters) {
    this.stage = stage;
    this.noun = noun;
    this.filters = filters;
    this.search = html("input", {type: "search", placeholder: hint, "aria-label": `Search ${noun}s`, input: () => this.list()});
    this.filter = choice(`Which ${noun}s`, Object.keys(filters).map(name => [name, name]), () => this.list());
    this.entries = html("div", {class: "entries"});
    this.story = html("div", {class: "story"});
    this.element = [html("div", {class: "controls"}, this.search, this.filter), this.entries, this.story];
  }

  // Each run's [map, item] for this key.
  versions(key) {
    return this.stage.maps.map((map, index) => [map, this.items.get(key)?.[index]]).filter(([, item]) => item != null);
  }

  keyOf(map, test) {
    return [...this.items].find(([, each]) => each[map.run.index] != null && test(each[map.run.index]))?.[0];
  }

  list() {
    const wanted = this.search.value.toLowerCase().split(/\s+/).filter(Boolean), test = this.filters[this.filter.value];
    const keys = [...this.items.keys()].filter(key => {
      const versions = this.versions(key);
      const text = wanted.length ? versions.map(([{run}, item]) => this.words(run, item)).join(" ").toLowerCase() : "";
      return wanted.every(word => text.includes(word)) && versions.some(([{run}, item]) => test(item, run, key));
    });
    const limit = Math.max(this.limit, keys.indexOf(this.picked) + 2);
    // The list is one stop for Tab, and the arrow keys move within it.
    const stop = keys.includes(this.picked) ? this.picked : keys[0];
    const entry = key => html("button", {
      class: "entry", "data-id": key, "aria-current": key === this.picked, tabindex: key === stop ? 0 : -1,
      click: () => this.pick(key === this.picked ? null : key, {keepClock: this.followsClock}),
    }, this.cells(key));
    const more = () => { this.limit = Infinity; this.list(); };
    const words = (key, node) => node ? [[key, [node], () => node]] : [];
    renew(this.entries, [
      ...[this.preamble()].flat().flatMap((node, index) => words(index, node)),
      ...keys.slice(0, limit).map(key => [key, [key === this.picked, key === stop, ...this.inputs(key)], () => entry(key)]),
      ...words(-1, keys.length > limit && html("button", {class: "entry soft", "data-id": " more", tabindex: -1, click: more},
        `Show ${say("count", keys.length - limit)} more`)),
      ...words(-2, !keys.length && html("p", {}, this.items.size ? "None matches." : `No ${this.noun}s yet.`)),
    ]);
  }

  // All that `cells` goes by.
  inputs(key) {
    return this.stage.maps.map((_, index) => this.items.get(key)[index]);
  }

  headings(first, columns) {
    return html("div", {class: "entry headings"}, html("span", {class: "text"}, first),
      columns.map(text => html("span", {class: "column", title: text}, text)));
  }

  pick(key, options = {}) {
    this.picked = this.items.has(key) ? key : null;
    this.show(options);
    if (key != null && this.picked == null) refill(this.story, html("p", {}, `This page holds no ${this.noun} “${key}”.`));
    this.list();
    const current = this.entries.querySelector("[aria-current=true]")?.getBoundingClientRect();
    const sight = this.entries.getBoundingClientRect();
    if (current?.bottom > sight.bottom) this.entries.scrollTop += current.bottom - sight.bottom + 26;
    else if (current?.top < sight.top + 26) this.entries.scrollTop += current.top - sight.top - 26;
  }
}

// A call or burst is picked in every run that has the same one. With another seed, a load gives
// the same ids to others.
class SubjectPanel extends ListPanel {
  constructor(stage, noun, filters) {
    const differs = (_, __, key) =>
      distinct(this.versions(key).map(([, subject]) => this.outcome(subject)[1])).length > 1;
    super(stage, noun, "Id, switch or cause", stage.maps.length > 1 ? {...filters, "Outcomes differ": differs} : filters);
    this.gather();
  }

  gather() {
    const keys = new Map();
    this.items = new Map();
    for (const {run} of this.stage.maps) {
      for (const subject of run[`${this.noun}s`]) {
        const ends = [subject.source, subject.destination].map(node => nodeName(run, node));
        const identity = JSON.stringify([subject.id, ends, subject.is_drawn && run.settings?.seed]);
        if (!keys.has(identity)) {
          keys.set(identity, this.items.has(subject.id) ? `${subject.id} in ${run.label}` : subject.id);
          this.items.set(keys.get(identity), []);
        }
        this.items.get(keys.get(identity))[run.index] = subject;
      }
    }
  }

  preamble() {
    const runs = this.stage.maps.map(map => map.run);
    const [kept, offered] = [run => run[`${this.noun}s`].length, run => run.offered?.[`${this.noun}s`] ?? 0]
      .map(count => total(runs.map(count)));
    return [
      runs.length > 1 && this.headings(`${this.title}, and the outcome in`, runs.map(run => run.label)),
      offered > kept && html("p", {}, `A sample of ${say("count", kept)} of ${say("count", offered)}, rich in the eventful ones.`),
    ];
  }

  cells(key) {
    const [[{run}, first]] = this.versions(key), column = this.stage.maps.length > 1 ? "column" : "";
    return [
      html("span", {class: "id"}, first.id),
      html("span", {class: "text ends"}, pathName(run, [first.source, first.destination])),
      this.stage.maps.map((_, index) => {
        const subject = this.items.get(key)[index], [tone, text] = subject ? this.outcome(subject) : ["soft", "–"];
        return html("span", {class: `${tone} ${column}`, title: subject ? text : "Not in this run"}, text);
      }),
    ];
  }

  show({keepClock = true} = {}) {
    const versions = this.versions(this.picked), subjects = new Map(versions), {stage} = this;
    this.shown = versions[0]?.[1];
    patch(this.story, versions.map(([{run}, subject], index) => html("section", {"data-id": `${this.picked} ${run.index}`},
      index === 0 && [
        html("h3", {}, `${subject.id}: ${pathName(run, [subject.source, subject.destination])}`),
        html("p", {class: "soft"}, this.request(subject)),
      ],
      runHeading(stage, run), this.tell(run, subject))));
    if (versions.length && !keepClock) stage.seek(this.moment(this.shown));
    stage.present(map => subjects.has(map) ? this.picture(map.run, subjects.get(map)) : null,
      versions.map(([map, subject]) => stage.ladder(map, subject)));
  }

  pick(key, options = {}) {
    super.pick(key, {...options, keepClock: Boolean(options.keepClock)});
  }
}

const AT_THIS_TIME = "In progress at this time";

class CallsPanel extends SubjectPanel {
  title = "Calls";
  attempt = null;

  constructor(stage) {
    super(stage, "call", {
      "All calls": () => true,
      "Rejected": call => call.attempts[0].outcome === "rejected",
      "Cranked back": call => call.attempts.some(attempt => attempt.crankbacks),
      "Hit by a failure": call => call.attempts.some(a =>
        a.outage || a.takeovers.length || (a.end != null && !["normal", "moved", "preempted"].includes(a.cause))),
      "Pre-empted": call => call.attempts.some(attempt => attempt.cause === "preempted"),
      "Protected": call => call.protect !== "none",
      [AT_THIS_TIME]: call => attemptAt(call, stage.time),
    });
    if (stage.isLive) this.limit = SCREENFUL;  // each new call moves all the others
  }

  get followsClock() { return this.filter.value === AT_THIS_TIME; }

  tick() {
    if (this.stage.isLive) this.gather();
    if (this.stage.isLive && this.versions(this.picked)[0]?.[1] !== this.shown) this.show();
    if (this.stage.isLive || this.followsClock) this.list();
  }

  // Picked at a time, a call shows the attempt that it then had.
  pick(key, options = {}) {
    if (this.stage.isLive) this.gather();
    const call = this.versions(key)[0]?.[1], isTimed = call && options.keepClock && !this.stage.isLive;
    this.attempt = options.attempt ?? (isTimed ? attemptAt(call, this.stage.time)?.number : null);
    super.pick(key, options);
  }

  #attemptOf(call) {
    return call.attempts.find(attempt => attempt.number === this.attempt) ?? call.attempts.at(-1);
  }

  words(run, call) {
    const causes = call.attempts.flatMap(attempt => [attempt, ...attempt.blocks]).flatMap(({cause, reason}) =>
      cause && cause !== "normal" ? [cause, spaced(cause), reason] : []);
    const nodes = call.attempts.flatMap(({path, reply_path, blocks, takeovers}) =>
      [...path, ...reply_path, ...blocks.map(block => block.node), ...takeovers.flatMap(each => each.path)]);
    return [call.id, pathName(run, [call.source, call.destination, ...nodes]), callOutcome(call)[1], call.call_class, ...causes].join(" ");
  }

  outcome(call) { return callOutcome(call); }
  request(call) { return callRequest(call); }
  moment(call) { return this.#attemptOf(call).offered; }
  picture(run, call) { return callPicture(run, call, this.#attemptOf(call)); }

  tell(run, call) {
    const button = ({number}) => html("button", {
      "aria-pressed": number === this.#attemptOf(call).number, "data-id": number,
      click: () => this.pick(this.picked, {attempt: number}),
    }, `Attempt ${number}`);
    return [
      call.attempts.map(attempt => [
        call.attempts.length > 1 && html("div", {}, button(attempt)),
        html("ol", {class: "steps"}, callSteps(run, call, attempt)),
      ]),
      this.stage.callButtons?.(call),
    ];
  }
}

class BurstsPanel extends SubjectPanel {
  title = "Bursts";

  constructor(stage) {
    super(stage, "burst", {
      "All bursts": () => true,
      "Deflected": burst => burst.bypasses,
      "Refused": burst => !burst.accepted,
      "Reordered": burst => burst.reordered,
    });
  }

  words(run, burst) {
    const nodes = [burst.source, burst.destination, ...burst.path];
    return [burst.id, pathName(run, nodes), burst.cause, burstOutcome(burst)[1], burst.reason].join(" ");
  }

  outcome(burst) { return burstOutcome(burst); }
  request(burst) { return burstRequest(burst); }
  moment(burst) { return burst.offered; }
  picture(run, burst) { return burstPicture(run, burst); }
  tell(run, burst) { return html("ol", {class: "steps"}, burstSteps(run, burst)); }
}
