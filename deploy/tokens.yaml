# Who may use REST and the web page. Changes take effect without a restart.
#
# Nobody has the tokens of these digests, so as it stands this file lets nobody in. For each entry:
#
#   TOKEN=$(openssl rand -hex 32)      give this to the user
#   printf %s "$TOKEN" | sha256sum     and put this here
tokens:
  - name: noc
    role: operator
    sha256: "7ef6b518f2d16b0212a9b4d038611162303fd8f0c5497e5153b5f1ea2d631222"

  - name: prometheus
    role: read-only
    sha256: "5a59be6798f50aa7e4524419b84bbfffac6d235c8ba0f9b71c69cf5fea753768"

  - name: acme
    role: tenant
    sha256: "b1e71c296c7e943cd93213409f0afaca597f29f3d7ba23c1db6c7607916e1fc8"
    nodes: ["1", "6", "11"]
    classes: [elastic, background]
    max_bandwidth: 40Gbps
    max_connections: 100
    max_duration_s: 30d
