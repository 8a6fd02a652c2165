// Measured traffic over time: of a direction's queues, and of TCP flows.

const MAX_SERIES = 5;

const queueName = queue => queue.call ? `call ${queue.call}` : spaced(queue.name);
const spellsOf = queue => queue.spells.map(([start, end, rate, backlog, drops]) => ({start, end, rate, backlog, drops}));

// On a live page, the latest sample stands for now.
function spellAt(run, queue, time) {
  return queue && spellsOf(queue).findLast(spell => run.isLive ? spell.end > run.sampled - 0.001 : isCurrent(spell, time));
}

// Steps, which fall to zero where the queue was idle.
function stepsOf(queue, figure, run) {
  return spellsOf(queue).flatMap((spell, index, all) => {
    const {start, end} = spell, value = figure(spell), goesOn = run.isLive && end > run.sampled - 0.001;
    return [
      !(all[index - 1]?.end > start - 0.002) && [start, 0], [start, value], [end, value],
      !(all[index + 1]?.start < end + 0.002) && !goesOn && [end, 0],
    ].filter(Boolean);
  });
}

function queueCharts(run, direction, span, prefix) {
  const queues = run.queues.filter(queue => queue.direction === direction && queue.spells.length);
  const parts = queues.filter(queue => queue.name !== "all").sort((a, b) => b.bits - a.bits).slice(0, MAX_SERIES)
    .sort((a, b) => queueName(a) < queueName(b) ? -1 : 1);
  const series = figure => parts.map((queue, index) => ({index, name: queueName(queue), points: stepsOf(queue, figure, run)}));
  const reserved = Array.from({length: run.isLive ? 0 : run.frames}, (_, frame) => (frame + 0.5) * run.end / run.frames)
    .map(time => [time, shareAt(run, "loads", direction, time) * capacityAt(run, direction, time)]);
  const beside = reserved.some(([, rate]) => rate) ? [{index: parts.length, name: "reserved", points: reserved}] : [];
  const name = `${prefix}${directionName(run, direction)}`, capacity = say("rate", capacityAt(run, direction, span.end));
  return parts.length ? [
    namedChart(`Traffic, ${name}`, `Whole frames, by queue, on a link of ${capacity}`,
      [...series(spell => spell.rate), ...beside], {...span, unit: "rate"}),
    parts.some(queue => queue.backlog) && namedChart(`Backlog, ${name}`, "Waiting in each queue",
      series(spell => spell.backlog), {...span, unit: "size"}),
    parts.some(queue => queue.drops) && namedChart(`Drops, ${name}`, "Packets per second, from each queue",
      series(spell => spell.drops / (spell.end - spell.start || 1)), {...span, unit: "count"}),
  ] : [];
}

function streamCharts(runs, span) {
  const streams = runs.flatMap(run => run.streams.map(stream =>
    ({...stream, name: runs.length > 1 ? `${run.label}: ${stream.id}` : stream.id})));
  const chart = (title, caption, unit, column) => namedChart(title, caption,
    streams.map(({name, points}, index) => ({index, name, points: points.map(point => [point[0], point[column]])})), {...span, unit});
  return [
    chart("TCP goodput", "Payload that reached the receiver", "rate", 1),
    chart("Round-trip time", "As the sender's kernel smooths it", "time", 2),
    chart("Congestion window", "Of the sender", "size", 3),
  ];
}
