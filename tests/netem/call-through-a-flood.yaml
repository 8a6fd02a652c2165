description: a guaranteed flow of small packets crosses two flooded links, whole and within its bound
topology:
  defaults: {capacity: 5Mbps, delay: 10ms}
  links: [[A, B], [B, C]]
dataplane: {error_terms: shaper}
events:
  - {at: 0s, call: {id: c1, from: A, to: C, rate: 1Mbps, burst: 5kB, max_delay: 100ms}}
  - {at: 0.5s, traffic: {id: flood, from: A, to: C, rate: 10Mbps, spacing: poisson, hold: 3s}}
  - {at: 1s, traffic: {id: voice, call: c1, rate: 900kbps, size: 200B, burst: 5kB, hold: 2s}}
expect:
  - flow.voice.conforming == true
  - flow.voice.loss == 0
  - flow.voice.within_bound == true
  - flow.voice.delay_min_s >= 20ms
  - flow.flood.loss > 40%
  - flow.flood.throughput_bps > 4Mbps
