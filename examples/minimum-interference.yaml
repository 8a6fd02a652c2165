description: Minimum-interference routing, a plug-in on networkx, goes the long way to keep a link for others.
topology:
  defaults: {capacity: 100Mbps, delay: 1ms}
  links:
    - {endpoints: [S1, X], capacity: 10Mbps}
    - {endpoints: [X, Y], capacity: 10Mbps}     # the only short way from S2 to D2
    - [S2, X]
    - [Y, D1]
    - [Y, D2]
    - [S1, P]
    - [P, Q]
    - [Q, R]
    - [R, D1]
protocols:
  call_routing: minimum_interference.py:MinimumInterference,pairs=S1>D1 S2>D2
duration: 400ms
events:
  - {at: 0s, call: {id: first, from: S1, to: D1, rate: 10Mbps}}
  - {at: 200ms, call: {id: second, from: S2, to: D2, rate: 10Mbps, max_hops: 3}}
expect:   # with min_hop, the first takes X-Y and the second is rejected
  - calls.accepted == 2
