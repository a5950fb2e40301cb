name: coast
nodes:
  - {id: Malmö, pos: [13.0, 55.6]}
  - {id: NO, pos: [10.75, 59.9]}
  - id: Århus
    pos: [10.2, 56.15]
  - id: Kiel
    pos: [10.1, 54.3]
links:
  - {source: Malmö, target: NO, capacity: 10Gbps}
  - &strait {source: Malmö, target: Århus, capacity: 2.5 Gbit/s}
  - {<<: *strait, capacity: 1G}
  - source: NO
    target: Århus
    capacity: 4e10
  - source: Århus
    target: Kiel
    capacity: 155Mbps
