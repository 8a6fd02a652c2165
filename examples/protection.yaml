description: One cut hits an unprotected, a path-protected and a locally protected call.
topology:
  defaults: {capacity: 100Mbps, delay: 5ms}
  links: [[A, B], [B, C], [C, D], [A, E], [E, F], [F, G], [G, D], [B, F], [C, G], [F, H], [H, D]]
duration: 2s
events:
  - {at: 0s, call: {id: bare, class: unprotected, from: A, to: D, rate: 5Mbps}}
  - {at: 0s, call: {id: standby, class: path, from: A, to: D, rate: 5Mbps, protect: path}}
  - {at: 0s, call: {id: detour, class: local, from: A, to: D, rate: 5Mbps, protect: local}}
  - {at: 1s, fail: {link: [C, D]}}
expect:
  - calls.hit == 3
  - calls.underprotected == 0
  - call.bare.outage_s > 50ms      # the news reaches A, which waits, and signals a new route
  - call.standby.outage_s < 50ms   # the news reaches A, which does not wait
  - call.detour.outage_s < 10ms    # C turns the packets aside before the news could reach A
