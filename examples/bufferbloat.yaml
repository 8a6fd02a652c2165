description: round-trip time against queue size under real TCP (needs mininet and iperf3)
# Three homes upload over lines that differ only in their queues. An idle round trip takes 20 ms,
# and each queued packet adds 1.2 ms. TCP fills whatever queue it finds, and gains little by it.
topology:
  defaults: {capacity: 10Mbps, delay: 10ms}
  links:
    - {endpoints: [Short, Server], queue: 20pkt}
    - {endpoints: [Medium, Server], queue: 100pkt}
    - {endpoints: [Long, Server], queue: 400pkt}
events:
  - {at: 0s, exec: {id: server1, node: Server, command: iperf3 -s -1 -p 5201}}
  - {at: 0s, exec: {id: server2, node: Server, command: iperf3 -s -1 -p 5202}}
  - {at: 0s, exec: {id: server3, node: Server, command: iperf3 -s -1 -p 5203}}
  - {at: 0s, exec: {id: idle, node: Long, command: ping -q -c 3 -i 0.2 Server, timeout: 9s, show: 1}}
  # Reno backs off only on loss. Try `-C bbr`, if your kernel has it.
  - {at: 1s, exec: {id: tcp-20pkt, node: Short, command: iperf3 -c Server -p 5201 -C reno -t 6, timeout: 30s, show: 2}}
  - {at: 1s, exec: {id: tcp-100pkt, node: Medium, command: iperf3 -c Server -p 5202 -C reno -t 6, timeout: 30s, show: 2}}
  - {at: 1s, exec: {id: tcp-400pkt, node: Long, command: iperf3 -c Server -p 5203 -C reno -t 6, timeout: 30s, show: 2}}
  - {at: 3s, exec: {id: ping-20pkt, node: Short, command: ping -q -c 18 -i 0.2 Server, timeout: 30s, show: 1}}
  - {at: 3s, exec: {id: ping-100pkt, node: Medium, command: ping -q -c 18 -i 0.2 Server, timeout: 30s, show: 1}}
  - {at: 3s, exec: {id: ping-400pkt, node: Long, command: ping -q -c 18 -i 0.2 Server, timeout: 30s, show: 1}}
duration: 7s
expect:
  - exec.tcp-20pkt.status == 0
  - exec.tcp-100pkt.status == 0
  - exec.tcp-400pkt.status == 0
