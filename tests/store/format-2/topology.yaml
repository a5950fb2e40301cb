name: format-2
nodes:
  - id: A
    edge_port: 1
    ports:
      - {name: acme, capacity: 10Gbps, prefixes: [198.51.100.0/25, "2001:db8:a::/48"]}
      - {name: campus}
  - id: B
  - id: C
    edge_port: 1
    ports:
      - {name: acme, capacity: 10Gbps, prefixes: [198.51.100.128/25, "2001:db8:c::/48"]}
      - {name: campus}
  - id: D
  - id: E
  - id: F
links:
  - {source: A, target: B, capacity: 20Gbps}
  - {source: B, target: C, capacity: 20Gbps}
  - {source: C, target: D, capacity: 20Gbps}
  - {source: C, target: D, capacity: 20Gbps}
  - {source: D, target: E, capacity: 20Gbps}
  - {source: E, target: F, capacity: 20Gbps}
