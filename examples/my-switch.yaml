description: A switch of your own, in under 100 lines, joins the network and carries its routes.
topology:
  nodes:
    h1: {kind: host}
    h2: {kind: host}
    A: {}
    mine: {kind: external, start: [python3, my_switch.py]}
    B: {}
  links: [[h1, A], [A, mine], [mine, B], [B, h2]]
events:
  - {at: 0s, traffic: {id: across, from: h1, to: h2, rate: 1Mbps, hold: 1s}}
expect:
  - flow.across.loss == 0
