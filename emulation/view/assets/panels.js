// The tabs beside the maps. Each has an `element`, and `show()` puts its choice on the maps.

const PAGE_OF_ENTRIES = 200;

function runHeading(replay, run) {
  return replay.maps.length > 1 && html("p", {}, runLabel(run));
}

class EventsPanel {
  title = "Events";

  constructor(replay) {
    this.replay = replay;
    const entry = mark => html("button", {class: "entry", click: () => replay.timeline.seek(mark.time)},
      html("span", {class: "when"}, say("moment", mark.time)),
      html("span", {class: `text ${{fail: "bad", note: "soft"}[mark.kind] ?? ""}`}, mark.text));
    this.element = html("div", {class: "entries"},
      replay.maps.map(({run}) => [runHeading(replay, run), run.marks.map(entry)]));
  }

  show() {
    this.replay.present(() => null);
  }
}

// A list to search and pick from. The same id is picked in every run that has it.
class SubjectPanel {
  picked = null;

  constructor(replay, key, filters) {
    this.replay = replay;
    this.key = key;
    this.filters = filters;
    this.byRun = replay.maps.map(({run}) => new Map(run[key].map(subject => [subject.id, subject])));
    this.ids = distinct(this.byRun.flatMap(byId => [...byId.keys()]));
    this.search = html("input", {
      type: "search", placeholder: "Id or switch", "aria-label": `Search ${key}`, input: () => this.list(),
    });
    const names = [...Object.keys(filters), ...(this.byRun.length > 1 ? ["Outcomes differ"] : [])];
    this.filter = choice(`Which ${key}`, names.map(name => [name, name]), () => this.list());
    this.entries = html("div", {class: "entries"});
    this.story = html("div", {class: "story"});
    this.element = [html("div", {class: "controls"}, this.search, this.filter), this.entries, this.story];
    this.list();
  }

  // Each run's [map, subject] for this id.
  versions(id) {
    return this.replay.maps.map((map, index) => [map, this.byRun[index].get(id)]).filter(([, found]) => found);
  }

  #matches(id) {
    const versions = this.versions(id), [{run}, first] = versions[0];
    const text = `${id} ${pathName(run, [first.source, first.destination])}`.toLowerCase();
    if (!text.includes(this.search.value.trim().toLowerCase())) return false;
    const test = this.filters[this.filter.value];
    return test
      ? versions.some(([, subject]) => test(subject, this.replay.timeline.time))
      : distinct(versions.map(([, subject]) => this.outcome(subject)[1])).length > 1;
  }

  list(limit = PAGE_OF_ENTRIES) {
    const ids = this.ids.filter(id => this.#matches(id));
    limit = Math.max(limit, ids.indexOf(this.picked) + 2);
    const offered = greatest(this.replay.maps.map(({run}) => run.offered[this.key]));
    refill(this.entries,
      offered > this.ids.length && html("p", {},
        `A sample of ${say("count", this.ids.length)} of ${say("count", offered)}, rich in the eventful ones.`),
      ids.slice(0, limit).map(id => this.#entry(id)),
      ids.length > limit && html("button", {class: "entry soft", click: () => this.list(Infinity)},
        `Show ${say("count", ids.length - limit)} more`),
      !ids.length && html("p", {}, "None matches."));
  }

  #entry(id) {
    const versions = this.versions(id), [{run}, first] = versions[0];
    return html("button", {
      class: "entry", "data-id": id, "aria-current": id === this.picked,
      click: () => this.pick(id === this.picked ? null : id),
    },
      html("span", {class: "id"}, id),
      html("span", {class: "text ends"}, pathName(run, [first.source, first.destination])),
      versions.map(([, subject]) => this.outcome(subject)).map(([tone, text]) => html("span", {class: tone}, text)));
  }

  pick(id) {
    this.picked = this.versions(id).length ? id : null;
    this.attempt = null;
    const entries = [...this.entries.querySelectorAll("[data-id]")];
    for (const entry of entries) entry.setAttribute("aria-current", entry.dataset.id === this.picked);
    if (this.picked != null && !entries.some(entry => entry.dataset.id === id)) this.list();
    this.show();
    const current = this.entries.querySelector("[aria-current=true]");
    const below = current && current.getBoundingClientRect().bottom - this.entries.getBoundingClientRect().bottom;
    if (below > 0) this.entries.scrollTop += below + 26;
  }

  show() {
    const versions = this.versions(this.picked), subjects = new Map(versions);
    refill(this.story, versions.map(([{run}, subject], index) => html("section", {},
      index === 0 && [
        html("h3", {}, `${subject.id}: ${pathName(run, [subject.source, subject.destination])}`),
        html("p", {class: "soft"}, this.request(subject)),
      ],
      runHeading(this.replay, run), this.tell(run, subject))));
    const title = run => `Messages of ${this.picked}${this.byRun.length > 1 ? ` in ${run.label}` : ""}`;
    this.replay.present(map => subjects.has(map) ? this.picture(map.run, subjects.get(map)) : null,
      versions.map(([map, subject]) => ladderOf(map, subject, title(map.run))));
    if (versions.length) this.replay.timeline.seek(this.moment(versions[0][1]));
  }
}

class CallsPanel extends SubjectPanel {
  title = "Calls";

  constructor(replay) {
    super(replay, "calls", {
      "All calls": () => true,
      "Rejected": call => call.attempts[0].outcome === "rejected",
      "Cranked back": call => call.attempts.some(attempt => attempt.crankbacks),
      "Hit by a failure": call => call.attempts.some(a => a.outage || (a.end != null && a.cause !== "normal")),
      "In progress at this time": (call, time) => call.attempts.some(a => a.start != null && isCurrent(a, time)),
    });
  }

  #attemptOf(call) {
    return call.attempts.find(attempt => attempt.number === this.attempt) ?? call.attempts.at(-1);
  }

  outcome(call) { return callOutcome(call); }
  request(call) { return callRequest(call); }
  moment(call) { return this.#attemptOf(call).offered; }
  picture(run, call) { return callPicture(run, call, this.#attemptOf(call)); }

  tell(run, call) {
    const button = attempt => html("button", {
      "aria-pressed": attempt === this.#attemptOf(call),
      click: () => { this.attempt = attempt.number; this.show(); },
    }, `Attempt ${attempt.number}`);
    return call.attempts.map(attempt => [
      call.attempts.length > 1 && html("div", {}, button(attempt)),
      html("ol", {class: "steps"}, callSteps(run, call, attempt)),
    ]);
  }
}

class BurstsPanel extends SubjectPanel {
  title = "Bursts";

  constructor(replay) {
    super(replay, "bursts", {
      "All bursts": () => true,
      "Deflected": burst => burst.bypasses,
      "Refused": burst => !burst.accepted,
    });
  }

  outcome(burst) { return burstOutcome(burst); }
  request(burst) { return burstRequest(burst); }
  moment(burst) { return burst.offered; }
  picture(run, burst) { return burstPicture(run, burst); }
  tell(run, burst) { return html("ol", {class: "steps"}, burstSteps(run, burst)); }
}
