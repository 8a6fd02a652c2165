description: a guaranteed-service flow's measured delay beside its bound (needs mininet)
topology:
  defaults: {capacity: 10Mbps, delay: 5ms}
  links:
    - {endpoints: [A, B]}
    - {endpoints: [B, C]}
    - {endpoints: [C, D]}
dataplane:
  error_terms: shaper   # each node's C and D are those of the real shaper
events:
  - {at: 0s, call: {id: c1, from: A, to: D, rate: 1Mbps, burst: 15kB, max_delay: 100ms}}
  - {at: 0s, traffic: {id: flood, from: A, to: D, rate: 20Mbps, spacing: poisson, hold: 2.5s}}
  # The worst that the token bucket allows: a whole burst at once, whenever the bucket is full.
  - {at: 0.3s, traffic: {id: guaranteed, call: c1, burst: 15kB, hold: 2s}}
expect:
  - flow.guaranteed.conforming == true
  - flow.guaranteed.within_bound == true
  - flow.guaranteed.loss == 0
