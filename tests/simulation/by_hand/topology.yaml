# A ring, with a short and a long way from A to C, and apart from it a line.
nodes: [{id: A}, {id: B}, {id: C}, {id: D}, {id: E}, {id: F}, {id: G}, {id: H}]
links:
  - {source: A, target: B, capacity: 10G}
  - {source: B, target: C, capacity: 10G}
  - {source: A, target: D, capacity: 10G}
  - {source: D, target: E, capacity: 10G}
  - {source: E, target: C, capacity: 10G}
  - {source: F, target: G, capacity: 10G}
  - {source: G, target: H, capacity: 10G}
