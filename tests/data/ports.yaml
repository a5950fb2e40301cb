name: fjords
nodes:
  - id: Oslo
    ports:
      - {name: acme, port: 7, capacity: 10Gbps, prefixes: [198.51.100.0/25, "2001:db8:1::/48"]}
      - {name: campus, port: eth3}
  - id: Voss
  - id: Bergen
    edge_port: 1
    ports:
      - {name: acme, capacity: 40Gbps, prefixes: [198.51.100.128/25, "2001:db8:2::/48"]}
      - {name: v6, prefixes: ["2001:db8:3::/48"]}
links:
  - {source: Oslo, target: Voss, capacity: 100Gbps}
  - {source: Voss, target: Bergen, capacity: 100Gbps}
