description: A sweep. Blocking against load and against the age of link state, on the model, checked on sim.
scenario:
  topology: sndlib/nobel-us       # NSFNET
  capacity: 100Mbps
  warmup: 600s
  timers: {advertise_period: 30s}
  load:                           # at a load_factor of 100%, all capacity is asked for
    - calls:
        utilisation: 100%
        rate: {1Mbps: 70%, 6Mbps: 30%}
        hold: {lognormal: 1, mean: 180s}
        count: 25000
backend: model
seeds: 5
vary:
  protocols.call_routing: [min_hop, shortest_widest, shortest_distance]
  load_factor: [55%, 60%, 70%, 80%]
  timers.advertise_period: [3s, 30s, 300s]
rerun:                            # the same file, with real switches and their messages
  backend: sim
  at: {load_factor: [60%], timers.advertise_period: [30s, 300s]}
  seeds: 1
plot:
  - name: by-load
    x: load_factor
    x_label: offered load (% of capacity)
    where: {timers.advertise_period: 30s}
    y: calls.bandwidth_blocking
    labels: &names {min_hop: widest-shortest, shortest_widest: shortest-widest, shortest_distance: shortest-distance}
  - name: by-period
    x: timers.advertise_period
    log_x: true
    where: {load_factor: 60%}
    y: calls.bandwidth_blocking
    labels: *names
