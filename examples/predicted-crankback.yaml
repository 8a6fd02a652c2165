description: Three levels of peer groups, and a crankback that is predicted long before the bound is spent.
# Group D advertises its mean crossing, but this call would cross it the slow way.
# Compare with --set protocols.predictor=none; docs/protocols/crankback.md walks through it.
topology:
  defaults: {capacity: 100Mbps, delay: 3ms, c: 0}
  nodes:
    E.1.1: {group: E.1, position: [0, 2]}
    D.1.1: {group: D.1, position: [2, 3.4]}
    D.1.2: {group: D.1, position: [4, 3.4]}
    D.1.3: {group: D.1, position: [2, 2.4]}
    B.1.1: {group: B.1, position: [2, 0.6]}
    B.1.2: {group: B.1, position: [4, 0.6]}
    C.3.3: {group: C.3, position: [6, 2]}
    C.3.2: {group: C.3, position: [6.5, 3]}
    C.3.1: {group: C.3, position: [7, 2]}
    C.2.3: {group: C.2, position: [8.2, 1]}
    C.2.1: {group: C.2, position: [9.2, 1]}
    C.1.2: {group: C.1, position: [9.6, 2.6]}
    C.1.1: {group: C.1, position: [10.6, 2.6]}
    A.4.3: {group: A.4, position: [12.4, 2.6]}
    A.4.1: {group: A.4, position: [13.4, 2.6]}
    A.1.1: {group: A.1, position: [13.4, 1]}
    A.1.2: {group: A.1, position: [12.4, 1]}
  links:
    - {endpoints: [E.1.1, D.1.1], delay: 1ms}
    - {endpoints: [E.1.1, B.1.1], delay: 1ms}
    - {endpoints: [D.1.1, D.1.2], delay: 59ms}
    - {endpoints: [D.1.1, D.1.3], delay: 1ms}
    - {endpoints: [D.1.3, B.1.1], delay: 30ms}
    - {endpoints: [B.1.1, B.1.2], delay: 45ms}
    - {endpoints: [D.1.2, C.3.3], delay: 1ms}
    - {endpoints: [B.1.2, C.3.3], delay: 1ms}
    - {endpoints: [C.3.3, C.3.2]}
    - {endpoints: [C.3.2, C.3.1]}
    - {endpoints: [C.3.1, C.2.3]}
    - {endpoints: [C.2.3, C.2.1]}
    - {endpoints: [C.2.1, C.1.2]}
    - {endpoints: [C.1.2, C.1.1]}
    - {endpoints: [C.1.1, A.4.3], delay: 1ms}
    - {endpoints: [A.4.3, A.4.1], delay: 4ms}
    - {endpoints: [A.4.1, A.1.1], delay: 4ms}
    - {endpoints: [A.1.1, A.1.2], delay: 4ms}
duration: 1s
protocols:
  crankback: plain
  aggregation: average
  predictor: linear
events:
  - {at: 100ms, call: {id: c1, from: E.1.1, to: A.1.2, rate: 10Mbps, max_delay: 85ms}}
expect:
  - calls.accepted == 1
  - call.c1.predicted_crankbacks == 1
