description: a call's queue and a class's follow their link's delay, from none and back to none
topology:
  links: [{endpoints: [A, B], capacity: 5Mbps, delay: 0s}]
events:
  - {at: 0s, call: {id: c1, from: A, to: B, rate: 1Mbps, port: 5000}}
  - {at: 0.2s, change: {link: [A, B], delay: 10ms}}
  - {at: 0.4s, change: {link: [A, B], delay: 30ms, jitter: 5ms, queue: 30kB, oneway: true}}
  - {at: 0.6s, traffic: {id: oncall, call: c1, rate: 500kbps, size: 500B, hold: 0.5s}}
  - {at: 0.6s, traffic: {id: back, from: B, to: A, rate: 500kbps, hold: 0.5s}}
  - {at: 2s, change: {link: [A, B], delay: 0s, jitter: 0s}}
  - {at: 2.2s, traffic: {id: after, call: c1, rate: 500kbps, hold: 0.5s}}
expect:
  - flow.oncall.loss == 0
  - flow.oncall.delay_min_s >= 25ms
  - flow.oncall.delay_min_s < 29ms
  - flow.oncall.delay_p99_s > 31ms
  - flow.back.delay_min_s >= 10ms
  - flow.back.delay_min_s < 11ms
  - flow.after.delay_min_s < 1ms
