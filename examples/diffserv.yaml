description: policed voice through an EF flood and a download, and AF classes by weight (needs mininet and iperf3)
# Everything crosses the 10 Mbit/s link from Edge to Core.
topology:
  defaults: {capacity: 40Mbps, delay: 1ms}
  links:
    - {endpoints: [Phone, Edge]}
    - {endpoints: [Rogue, Edge]}
    - {endpoints: [Office, Edge]}
    - {endpoints: [Edge, Core], capacity: 10Mbps, delay: 5ms, queue: 20pkt}
    - {endpoints: [Core, Far]}
dataplane:
  premium_share: 30%
  assured_weights: [1, 1, 2, 4]
events:
  # The voice is marked EF where it enters the network. `qosnet bounds diffserv.yaml` bounds its delay.
  - {at: 0s, mark: {id: voice, node: Phone, to: Far, port: 5060, class: premium, rate: 250kbps, burst: 3kB}}
  - {at: 0s, traffic: {id: voice, from: Phone, to: Far, port: 5060, class: premium, rate: 200kbps, size: 200B, hold: 6s}}
  # Rogue sends twice the link's capacity as EF. It has paid for 1 Mbit/s, and the rest is demoted.
  - {at: 0s, mark: {id: rogue, node: Rogue, to: Far, class: premium, rate: 1Mbps, burst: 3kB, excess: best_effort}}
  - {at: 1s, traffic: {id: flood, from: Rogue, to: Far, class: premium, rate: 20Mbps, hold: 5s}}
  # Far downloads from Office, as best effort.
  - {at: 0s, exec: {id: server, node: Office, command: iperf3 -s -1}}
  - {at: 300ms, exec: {id: download, node: Far, command: iperf3 -c Office -R -t 2, timeout: 30s, show: 2}}
  # Four AF classes each ask for more than they can get. They share the 8.8 Mbit/s that EF leaves.
  - {at: 3s, traffic: {id: af1, from: Office, to: Far, class: af1, rate: 6Mbps, hold: 3s}}
  - {at: 3s, traffic: {id: af2, from: Office, to: Far, class: af2, rate: 6Mbps, hold: 3s}}
  - {at: 3s, traffic: {id: af3, from: Office, to: Far, class: af3, rate: 6Mbps, hold: 3s}}
  - {at: 3s, traffic: {id: af4, from: Office, to: Far, class: af4, rate: 6Mbps, hold: 3s}}
duration: 6s
expect:
  - flow.voice.loss == 0
  - flow.voice.within_bound == true
  - mark.voice.excess_packets == 0
  - mark.rogue.excess_packets > 0
  - exec.download.status == 0
  # Within 10% of 1.1, 1.1, 2.2 and 4.4 Mbit/s.
  - flow.af1.throughput_bps > 0.99Mbps
  - flow.af1.throughput_bps < 1.21Mbps
  - flow.af2.throughput_bps > 0.99Mbps
  - flow.af2.throughput_bps < 1.21Mbps
  - flow.af3.throughput_bps > 1.98Mbps
  - flow.af3.throughput_bps < 2.42Mbps
  - flow.af4.throughput_bps > 3.96Mbps
  - flow.af4.throughput_bps < 4.84Mbps
