scenario:
  topology:
    nodes: {Zürich: {position: [8.5, 47.4]}, "NO": {}, Paris FR: {buffer: 1MB}}
    links: [[Zürich, "NO"], ["NO", Paris FR], {endpoints: [Paris FR, Zürich], capacity: 30Mbps}]
  duration: 500ms
  events: [{at: 100ms, fail: {link: [Zürich, "NO"]}}]
  load: [{calls: {per_second: 20, rate: 10Mbps, hold: 200ms}}]
vary:
  protocols.call_routing: [auto, mine.py:Plain]
plot: false
