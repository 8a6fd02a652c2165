// What happened to one call or burst: in words, and as a picture for the map.

const BYPASSES = {
  a: "type a, which skips the next switch",
  b: "type b, which replaces the next switch",
  c: "type c, which goes round the blocked link",
};

const attemptAt = (call, time) => call.attempts.find(attempt => attempt.start != null && isCurrent(attempt, time));
const waysAlong = (kind, path, links) => links.map((link, hop) => ({kind, link, from: path[hop]}));
const step = (symbol, ...words) => html("li", {}, symbol, html("span", {}, words.flat().map(word => typeof word === "string" ? unbroken(word) : word)));
const tick = () => html("b", {class: "good"}, "✓");
const crossed = () => html("b", {class: "bad"}, "✕");
const dot = () => html("span", {class: "soft"}, "•");

// The ways that an attempt's packets take at a time, there and back, and the backups that stand by.
function waysAt(attempt, time) {
  const latest = (list, isReply) => list.findLast(each => each.is_reply === isReply && each.time <= time);
  const used = [[attempt.path, attempt.links], [attempt.reply_path, attempt.reply_links]].map((way, side) => {
    const takeover = latest(attempt.takeovers, side > 0);
    return takeover ? [takeover.path, takeover.links] : way;
  });
  return {used, standing: [false, true].flatMap(isReply => latest(attempt.standbys, isReply)?.ways ?? [])};
}

function rungsOf(run, subject) {
  return subject.rungs.map(([time, link, from, to, type, text, attempt, flag, stack]) =>
    ({time, link, from, to, type, text: run.texts[text], attempt, flag, stack}));
}

function callOutcome(call) {
  const first = call.attempts[0], last = call.attempts.at(-1);
  if (last.outcome === "pending") return ["soft", "… pending"];
  if (last.outcome === "withdrawn") return ["soft", "released while cut off"];
  const isPreempted = call.attempts.some(attempt => attempt.cause === "preempted");
  if (isPreempted) return last.outcome === "accepted" && last.cause !== "preempted" ? ["good", "↻ pre-empted"] : ["bad", "✕ pre-empted"];
  if (last.outcome === "rejected") return ["bad", `✕ ${last === first ? spaced(last.cause) : "dropped"}`];
  if (last.cause && last.cause !== "normal") return ["bad", "✕ dropped"];
  if (call.attempts.some(attempt => attempt.takeovers.length)) return ["good", "↷ took a backup"];
  if (last !== first) return ["good", call.attempts.at(-2).cause === "moved" ? "↻ moved" : "↻ restored"];
  if (first.outage) return ["bad", `${say("time", first.outage)} outage`];
  return ["good", first.crankbacks ? `✓ ${counted(first.crankbacks, "crankback")}` : "✓"];
}

function callPicture(run, call, attempt) {
  const taken = [...waysAlong("taken", attempt.path, attempt.links),
    ...waysAlong("taken", attempt.reply_path, attempt.reply_links)];
  const key = way => `${way.link} ${way.from}`, kept = new Set(taken.map(key));
  const tried = rungsOf(run, call)
    .filter(rung => rung.type === "setup" && rung.attempt === attempt.number && run.links[rung.link]);
  const abandoned = [...new Map(tried.map(rung => [key(rung), rung])).values()]
    .filter(rung => !kept.has(key(rung)));
  const others = call.attempts.filter(other => other !== attempt)
    .flatMap(other => waysAlong("other", other.path, other.links));
  const badges = attempt.blocks.map((block, index) => ({link: block.link, from: block.node, text: index + 1}));
  const off = ways => [...new Map(ways.filter(way => !kept.has(key(way))).map(way => [key(way), way])).values()];
  const detours = off(attempt.takeovers.flatMap(({path, links}) => waysAlong("detour", path, links)));
  for (const way of detours) kept.add(key(way));
  const standing = off(waysAt(attempt, attempt.takeovers[0]?.time - 1e-9 || Infinity).standing
    .flatMap(([path, links]) => waysAlong("standby", path, links)));
  return {
    ways: [...others, ...standing, ...detours, ...abandoned.map(({link, from}) => ({kind: "abandoned", link, from})), ...taken],
    ends: [call.source, call.destination],
    named: [...attempt.path, ...detours.map(way => way.from), ...abandoned.map(rung => rung.to)].filter(node => run.nodes[node]),
    badges,
    title: `Call ${call.id}${call.attempts.length > 1 ? `, attempt ${attempt.number}` : ""}: ${pathName(run, [call.source, call.destination])}`,
    legend: [
      taken.length && ["taken", "route"], abandoned.length && ["abandoned", "cranked back"],
      standing.length && ["standby", "backup"], detours.length && ["detour", "backup in use"],
      badges.length && ["blocked", "blocked"], others.length && ["other", "other attempts"],
    ].filter(Boolean),
  };
}

function callSteps(run, call, attempt) {
  const steps = attempt.blocks.map((block, index) => step(html("span", {class: "number"}, index + 1),
    html("b", {}, nodeName(run, block.node)),
    block.predicted ? " predicted failure and cranked back. " : " cranked back. ", block.reason, " ",
    run.links[block.link] && (run.learns
      ? `Blocked at ${linkName(run, block.link)}, the route is planned again at level ${block.level}.`
      : `The retry at level ${block.level} avoids ${linkName(run, block.link)}.`)));
  const unlisted = attempt.crankbacks - attempt.blocks.length;
  if (unlisted > 0) steps.push(step(dot(), `${counted(unlisted, "more crankback")}.`));
  if (attempt.outcome === "pending") return [steps, step(dot(), "No answer yet.")];
  if (attempt.outcome === "withdrawn") {
    return [steps, step(dot(), html("b", {}, "Released"), " before it could be set up again.")];
  }
  if (attempt.outcome === "rejected") {
    const word = attempt.number > 1 ? "Dropped" : "Rejected";
    const where = attempt.signalling_hops
      ? ` after ${counted(attempt.signalling_hops, "signalling hop")}` : " by its source, with no SETUP sent";
    return [steps, step(crossed(), html("b", {}, word), `${where}. ${attempt.reason}`)];
  }
  const promise = attempt.delay_bound == null ? "" : ` and a delay bound of ${say("time", attempt.delay_bound)}`;
  steps.push(step(tick(), html("b", {}, "Connected"),
    ` in ${say("time", attempt.start - attempt.offered)}, with ${say("rate", attempt.rate)} reserved${promise}: `,
    html("span", {class: "soft"}, pathName(run, attempt.path))));
  if (attempt.reply_path.length) {
    steps.push(step(tick(), html("b", {}, "Replies"), " come back by ",
      html("span", {class: "soft"}, pathName(run, attempt.reply_path))));
  }
  steps.push(backupSteps(run, attempt));
  for (const {time, requested, rate, reason} of attempt.modifications) {
    const asked = ` ${say("rate", requested)} at ${say("moment", time)}`;
    steps.push(reason
      ? step(crossed(), html("b", {}, "Refused"), `${asked}, and kept its rate. ${reason}`)
      : step(tick(), html("b", {}, "Modified"), ` to${asked}, with ${say("rate", rate)} reserved.`));
  }
  if (attempt.outage) {
    steps.push(step(crossed(), html("b", {}, "Outage"), `: ${say("time", attempt.outage)} without a working path.`));
  }
  if (attempt.end == null) return [steps, step(dot(), "Still in progress.")];
  const when = ` at ${say("moment", attempt.end)}`;
  if (attempt.cause === "normal") {
    return [steps, step(dot(), html("b", {}, "Released"), attempt.end < run.end || run.isLive ? when : " at the end of the run", ".")];
  }
  if (attempt.cause === "moved") return [steps, step(dot(), html("b", {}, "Left"), `${when}. ${attempt.reason}`)];
  return [steps, step(crossed(), html("b", {}, attempt.cause === "preempted" ? "Pre-empted" : "Cut off"), `${when}. ${attempt.reason}`)];
}

function backupSteps(run, {standbys, takeovers}) {
  const before = takeovers[0]?.time ?? Infinity;
  const reports = [false, true].map(isReply => standbys.findLast(each => each.is_reply === isReply && each.time < before));
  return [
    reports.filter(Boolean).map(({is_reply, protected: covered, bare, ways}) => step(bare.length ? dot() : tick(),
      html("b", {}, is_reply ? "Replies protected" : "Protected"),
      ` on ${covered} of ${counted(covered + bare.length, "link")}, by ${counted(ways.length, "backup")}.`,
      bare.map(([link, cause]) => ` ${linkName(run, link)} has none (${spaced(cause)}).`))),
    takeovers.map(({time, is_reply, node, path}) => step(tick(), html("b", {}, nodeName(run, node)),
      ` put ${is_reply ? "the replies" : "it"} on a backup at ${say("moment", time)}: `, html("span", {class: "soft"}, pathName(run, path)))),
  ];
}

function callRequest(call) {
  return [
    `Asked at ${say("moment", call.offered)} for ${say("rate", call.rate)}`,
    call.burst && `burst ${say("size", call.burst)}`,
    call.peak && `peak ${say("rate", call.peak)}`,
    call.max_delay != null && `delay at most ${say("time", call.max_delay)}`,
    call.priority != null && `priority ${call.priority}`,
    call.protect !== "none" && `${call.protect} protection`,
    call.call_class && `class ${call.call_class}`,
  ].filter(Boolean).join(", ") + ".";
}

function burstOutcome(burst) {
  if (!burst.accepted) return ["bad", `✕ ${spaced(burst.cause)}`];
  return ["good", burst.bypasses ? "✓ deflected" : "✓"];
}

function burstPicture(run, burst) {
  const kind = burst.accepted ? "taken" : "abandoned";
  const joining = (a, b) => run.links.findIndex(l => (l.a === a && l.b === b) || (l.a === b && l.b === a));
  const planned = burst.planned.slice(1).map((node, hop) => joining(burst.planned[hop], node));
  const passedBy = waysAlong("other", burst.planned, planned)
    .filter(way => way.link >= 0 && !burst.links.includes(way.link));
  const refused = !burst.accepted && burst.path.length > 0;
  return {
    ways: [...passedBy, ...waysAlong(kind, burst.path, burst.links)],
    ends: [burst.source, burst.destination],
    named: [...burst.path, ...burst.planned],
    badges: refused ? [{link: null, from: burst.path.at(-1), text: "✕"}] : [],
    title: `Burst ${burst.id}: ${pathName(run, [burst.source, burst.destination])}`,
    legend: [
      burst.links.length && [kind, "crossed"], passedBy.length && ["other", "planned"],
      refused && ["blocked", "refused"],
    ].filter(Boolean),
  };
}

function burstSteps(run, burst) {
  const route = path => html("span", {class: "soft"}, pathName(run, path));
  return [
    burst.bypasses && burst.planned.length > 0 && step(dot(), "Planned: ", route(burst.planned)),
    [...burst.bypasses].map(kind => step(dot(), html("b", {}, "Deflected"), ` by a bypass of ${BYPASSES[kind]}.`)),
    burst.accepted && burst.reason && step(dot(), burst.reason),
    burst.accepted
      ? step(tick(), html("b", {}, "Carried"), ": ", route(burst.path))
      : step(crossed(), html("b", {}, "Refused"),
        burst.path.length > 0 && ` at ${nodeName(run, burst.path.at(-1))}`, `. ${burst.reason}`),
    burst.sent > 0 && step(dot(), `${say("count", burst.delivered)} of ${counted(burst.sent, "packet")} arrived`,
      burst.reordered ? `, ${say("count", burst.reordered)} of them out of order.` : ", in order."),
  ];
}

const burstRequest = burst =>
  `Offered at ${say("moment", burst.offered)}: ${burst.form}, ${say("rate", burst.rate)}.`;
