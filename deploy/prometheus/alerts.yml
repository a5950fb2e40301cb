# Network alerts are grouped by job, so that a change of leader does not fire them again.
groups:
  - name: provisioner-network
    rules:
      - alert: ProvisionerResourceCrunch
        expr: max by (job) (provisioner_crunched_ratio) > 0.02
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests do not fit"
          description: "`provisioner links` shows where the network is full."

      - alert: ProvisionerConnectionsDown
        expr: max by (job) (provisioner_connections{state="waiting"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Connections without a path: {{ $value }}"
          description: They carry and earn nothing until a link returns or there is room.

      - alert: ProvisionerProtectionLost
        expr: max by (job) (provisioner_attention{kind="unprotected"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Protected connections without a backup: {{ $value }}"
          description: Another failure would interrupt them. `provisioner list --unprotected` names them.

      - alert: ProvisionerLinkDown
        expr: min by (job, link) (provisioner_link_up + provisioner_link_drained) == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} is down"
          description: Drain it if this is planned.

      - alert: ProvisionerSwitchAway
        expr: min by (job, node) (provisioner_switch_in_step) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Switch {{ $labels.node }} cannot be programmed"
          description: Its traffic may flow on, but nothing new is routed through it.

      - alert: ProvisionerEnforcementNotWorking
        expr: max by (job) (provisioner_connections_not_enforced) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Connections not held to their rate: {{ $value }}"
          description: Their packets bypass their queue or meter. `provisioner status` names them.

      - alert: ProvisionerTopologyMismatch
        expr: >-
          max by (job, kind)
          (provisioner_problems{kind=~"miswired|silent_link|one_way_link|unknown_switch|duplicate_dpid|files_differ"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The network differs from the topology file: {{ $labels.kind }}"
          description: "`provisioner status` says where."

      - alert: ProvisionerSwitchSetUpWrongly
        expr: >-
          max by (job, kind) (provisioner_problems{kind=~"missing_port|port_down|unusable_port|slow_port|mtu|rate_too_high|no_queue|no_meter|table_full|bridge_setup|port_setup"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A switch is set up wrongly: {{ $labels.kind }}"
          description: "`provisioner status` gives the command that fixes it."

  - name: provisioner-controller
    rules:
      - alert: ProvisionerControllerDown
        expr: up{job=~"provisioner.*"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Controller {{ $labels.instance }} cannot be scraped"
          description: It has stopped, or refuses Prometheus's token. Installed traffic flows on.

      - alert: ProvisionerNotReady
        expr: max by (job) (provisioner_ready) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No controller is deciding requests
          description: None leads, or the leader waits for its switches.

      - alert: ProvisionerStoreFailing
        expr: provisioner_problems{kind=~"store|store_history"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Controller {{ $labels.instance }} has trouble with its store"
          description: Changes get 503, or will once it is full. `provisioner status` gives the cause.

      - alert: ProvisionerTokenFileFaulty
        expr: provisioner_problems{kind="token_file"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The token file of controller {{ $labels.instance }} has a mistake"
          description: New tokens and limits are not in force. `provisioner status` says where it is.

      - alert: ProvisionerClockStepped
        expr: provisioner_problems{kind="clock_step"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The clock of controller {{ $labels.instance }} was stepped"
          description: Usage is dated by the time before the step. `provisioner status` says what to do.

      - alert: ProvisionerPromiseAtRisk
        expr: max by (job) (provisioner_problems{kind="at_risk"}) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: A booking or a deadline may not be kept
          description: A link is down or drained. `provisioner status` names the connections.

      - alert: ProvisionerPolicyFailing
        expr: provisioner_problems{kind="policy"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The policy of controller {{ $labels.instance }} fails"
          description: Requests get 500. `provisioner status` gives the cause.
