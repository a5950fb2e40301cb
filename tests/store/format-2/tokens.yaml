tokens:
  - {name: noc, role: operator, token: noc-0123456789abcdef}
  - name: acme
    role: tenant
    token: acme-0123456789abcdef
    classes: [elastic, background, gold]
    ports: [acme, A, B, C, D]
    max_bandwidth: 100Gbps
    max_connections: 20
  - {name: zenith, role: tenant, token: zenith-0123456789abcdef}
