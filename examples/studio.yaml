description: Four hosts on a ring of switches with a slower half, for the tutorial's live page.
topology:
  defaults: {capacity: 50Mbps, delay: 1ms}
  nodes:
    Camera: {kind: host, position: [-5, 1.4]}
    Laptop: {kind: host, position: [-5, -1.4]}
    West: {position: [-3, 0]}
    North: {position: [0, 2]}
    Dorms: {position: [-1.2, -2]}
    Gym: {position: [1.2, -2]}
    East: {position: [3, 0]}
    Screen: {kind: host, position: [5, 1.4]}
    Archive: {kind: host, position: [5, -1.4]}
  links:
    - [Camera, West]
    - [Laptop, West]
    - [Screen, East]
    - [Archive, East]
    - {endpoints: [West, North], capacity: 10Mbps, delay: 5ms}
    - {endpoints: [North, East], capacity: 10Mbps, delay: 5ms}
    - {endpoints: [West, Dorms], capacity: 8Mbps, delay: 5ms}
    - {endpoints: [Dorms, Gym], capacity: 8Mbps, delay: 5ms}
    - {endpoints: [Gym, East], capacity: 8Mbps, delay: 5ms}
