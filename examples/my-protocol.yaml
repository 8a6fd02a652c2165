description: your own protocol, in my_protocol.py, distance-vector routing that can count to infinity
# To see it count, add: --set protocols.extra.0.split_horizon=false
topology:
  defaults: {capacity: 100Mbps, delay: 1ms}
  links: [[A, B], [B, C], [C, D], [B, E]]
protocols:
  extra: ["my_protocol.py:DistanceVector,split_horizon=true"]
duration: 1s
events:
  - {at: 100ms, fail: {link: [C, D]}}        # nobody can reach D now
  - {at: 800ms, restore: {link: [C, D]}}
expect:
  - protocols.distance_vector.counted_to_infinity == 0
