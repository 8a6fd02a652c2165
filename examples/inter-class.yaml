description: what growing premium load does to best effort, under EBSP or SP (needs mininet)
# Run it as it is, and again with --set protocols.premium=sp.
# SP puts premium traffic on the narrow link, where best effort is. EBSP sends it round by C.
topology:
  defaults: {delay: 0s}   # so that what a flow measures is the wait in the queue
  links:
    - {endpoints: [A, B], capacity: 10Mbps}
    - {endpoints: [A, C], capacity: 40Mbps}
    - {endpoints: [C, B], capacity: 40Mbps}
protocols: {premium: ebsp}
events:
  # Best effort always offers 6 Mbit/s. A flow's number is the premium load beside it, in Mbit/s.
  - {at: 0s, traffic: {id: best0, from: A, to: B, rate: 6Mbps, spacing: poisson, hold: 1s}}
  - {at: 1.3s, traffic: {id: best3, from: A, to: B, rate: 6Mbps, spacing: poisson, hold: 1s}}
  - {at: 1.3s, traffic: {id: premium3, from: A, to: B, class: premium, rate: 3Mbps, hold: 1s}}
  - {at: 2.6s, traffic: {id: best6, from: A, to: B, rate: 6Mbps, spacing: poisson, hold: 1s}}
  - {at: 2.6s, traffic: {id: premium6, from: A, to: B, class: premium, rate: 6Mbps, hold: 1s}}
  - {at: 3.9s, traffic: {id: best9, from: A, to: B, rate: 6Mbps, spacing: poisson, hold: 1s}}
  - {at: 3.9s, traffic: {id: premium9, from: A, to: B, class: premium, rate: 9Mbps, hold: 1s}}
expect:
  - flow.best0.loss == 0
  - flow.premium9.loss == 0
