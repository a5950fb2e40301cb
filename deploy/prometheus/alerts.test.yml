# promtool test rules alerts.test.yml
#
# Each alert is seen quiet while all is well, quiet while it is pending, firing, and quiet again.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a crunch is over 2%, and outlasts a change of leader
    interval: 1m
    input_series:
      - series: provisioner_crunched_ratio{job="provisioner", instance="a"}
        values: 0.02x9 0.05x2 stale
      - series: provisioner_crunched_ratio{job="provisioner", instance="b"}
        values: _x13 0.05x2 0.01x5
    alert_rule_test:
      - {alertname: ProvisionerResourceCrunch, eval_time: 9m}
      - {alertname: ProvisionerResourceCrunch, eval_time: 14m}
      - alertname: ProvisionerResourceCrunch
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: provisioner, severity: warning}
            exp_annotations:
              summary: 5% of requests do not fit
              description: "`provisioner links` shows where the network is full."
      - {alertname: ProvisionerResourceCrunch, eval_time: 16m}

  - name: waiting connections are down, and throttled ones are not
    interval: 1m
    input_series:
      - series: provisioner_connections{job="provisioner", state="waiting"}
        values: 0 0 3 3 0
      - series: provisioner_connections{job="provisioner", state="throttled"}
        values: 7x4
    alert_rule_test:
      - {alertname: ProvisionerConnectionsDown, eval_time: 2m}
      - alertname: ProvisionerConnectionsDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: provisioner, severity: critical}
            exp_annotations:
              summary: "Connections without a path: 3"
              description: They carry and earn nothing until a link returns or there is room.
      - {alertname: ProvisionerConnectionsDown, eval_time: 4m}

  - name: a link that is down, unless it was drained
    interval: 1m
    input_series:
      - {series: 'provisioner_link_up{job="provisioner", link="A-B"}', values: 1 1 0 0 1}
      - {series: 'provisioner_link_drained{job="provisioner", link="A-B"}', values: 0x4}
      - {series: 'provisioner_link_up{job="provisioner", link="B-C"}', values: 0x4}
      - {series: 'provisioner_link_drained{job="provisioner", link="B-C"}', values: 1x4}
    alert_rule_test:
      - {alertname: ProvisionerLinkDown, eval_time: 2m}
      - alertname: ProvisionerLinkDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: provisioner, link: A-B, severity: warning}
            exp_annotations:
              summary: Link A-B is down
              description: Drain it if this is planned.
      - {alertname: ProvisionerLinkDown, eval_time: 4m}

  - name: a disconnected switch
    interval: 1m
    input_series:
      - {series: 'provisioner_switch_in_step{job="provisioner", node="A"}', values: 1 1 0 0 1}
      - {series: 'provisioner_switch_in_step{job="provisioner", node="B"}', values: 1x4}
    alert_rule_test:
      - {alertname: ProvisionerSwitchAway, eval_time: 2m}
      - alertname: ProvisionerSwitchAway
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: provisioner, node: A, severity: critical}
            exp_annotations:
              summary: Switch A cannot be programmed
              description: Its traffic may flow on, but nothing new is routed through it.
      - {alertname: ProvisionerSwitchAway, eval_time: 4m}

  - name: enforcement not working
    interval: 1m
    input_series:
      - {series: 'provisioner_connections_not_enforced{job="provisioner"}', values: 0 0 2 2 0}
    alert_rule_test:
      - {alertname: ProvisionerEnforcementNotWorking, eval_time: 2m}
      - alertname: ProvisionerEnforcementNotWorking
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: provisioner, severity: critical}
            exp_annotations:
              summary: "Connections not held to their rate: 2"
              description: Their packets bypass their queue or meter. `provisioner status` names them.
      - {alertname: ProvisionerEnforcementNotWorking, eval_time: 4m}

  - name: miswiring, but not the problems that have alerts of their own
    interval: 1m
    input_series:
      - {series: 'provisioner_problems{job="provisioner", kind="miswired"}', values: 0 1x5 0}
      - {series: 'provisioner_problems{job="provisioner", kind="switch_away"}', values: 1x7}
    alert_rule_test:
      - {alertname: ProvisionerTopologyMismatch, eval_time: 5m}
      - alertname: ProvisionerTopologyMismatch
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: provisioner, kind: miswired, severity: warning}
            exp_annotations:
              summary: "The network differs from the topology file: miswired"
              description: "`provisioner status` says where."
      - {alertname: ProvisionerTopologyMismatch, eval_time: 7m}

  - name: a controller down, but no other job's target
    interval: 1m
    input_series:
      - {series: 'up{job="provisioner", instance="a"}', values: 1 1 0 0 1}
      - {series: 'up{job="node", instance="a"}', values: 0x4}
    alert_rule_test:
      - {alertname: ProvisionerControllerDown, eval_time: 2m}
      - alertname: ProvisionerControllerDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: provisioner, instance: a, severity: critical}
            exp_annotations:
              summary: Controller a cannot be scraped
              description: It has stopped, or refuses Prometheus's token. Installed traffic flows on.
      - {alertname: ProvisionerControllerDown, eval_time: 4m}

  - name: nobody ready, though a standby beside a leader is no fault
    interval: 1m
    input_series:
      - {series: 'provisioner_ready{job="provisioner", instance="a"}', values: 1x3 0x3}
      - {series: 'provisioner_ready{job="provisioner", instance="b"}', values: 0x6 1}
    alert_rule_test:
      - {alertname: ProvisionerNotReady, eval_time: 3m}
      - {alertname: ProvisionerNotReady, eval_time: 5m}
      - alertname: ProvisionerNotReady
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: provisioner, severity: critical}
            exp_annotations:
              summary: No controller is deciding requests
              description: None leads, or the leader waits for its switches.
      - {alertname: ProvisionerNotReady, eval_time: 7m}

  - name: the store failing
    interval: 1m
    input_series:
      - series: provisioner_problems{job="provisioner", instance="a", kind="store"}
        values: 0 0 1 1 0
    alert_rule_test:
      - {alertname: ProvisionerStoreFailing, eval_time: 2m}
      - alertname: ProvisionerStoreFailing
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: provisioner, instance: a, kind: store, severity: critical}
            exp_annotations:
              summary: Controller a has trouble with its store
              description: Changes get 503, or will once it is full. `provisioner status` gives the cause.
      - {alertname: ProvisionerStoreFailing, eval_time: 4m}

  - name: a clock that was stepped
    interval: 1m
    input_series:
      - series: provisioner_problems{job="provisioner", instance="a", kind="clock_step"}
        values: 0 0 1 1 0
    alert_rule_test:
      - {alertname: ProvisionerClockStepped, eval_time: 2m}
      - alertname: ProvisionerClockStepped
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: provisioner, instance: a, kind: clock_step, severity: warning}
            exp_annotations:
              summary: The clock of controller a was stepped
              description: Usage is dated by the time before the step. `provisioner status` says what to do.
      - {alertname: ProvisionerClockStepped, eval_time: 4m}

  - name: a token file with a mistake
    interval: 1m
    input_series:
      - series: provisioner_problems{job="provisioner", instance="a", kind="token_file"}
        values: 0 1x6 0
    alert_rule_test:
      - {alertname: ProvisionerTokenFileFaulty, eval_time: 5m}
      - alertname: ProvisionerTokenFileFaulty
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: provisioner, instance: a, kind: token_file, severity: warning}
            exp_annotations:
              summary: The token file of controller a has a mistake
              description: New tokens and limits are not in force. `provisioner status` says where it is.

  - name: a switch that is set up wrongly
    interval: 1m
    input_series:
      - series: provisioner_problems{job="provisioner", instance="a", kind="mtu"}
        values: 0 1x6 0
    alert_rule_test:
      - {alertname: ProvisionerSwitchSetUpWrongly, eval_time: 5m}
      - alertname: ProvisionerSwitchSetUpWrongly
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: provisioner, kind: mtu, severity: warning}
            exp_annotations:
              summary: "A switch is set up wrongly: mtu"
              description: "`provisioner status` gives the command that fixes it."
      - {alertname: ProvisionerSwitchSetUpWrongly, eval_time: 8m}

  - name: a booking with no path, and a policy that fails
    interval: 1m
    input_series:
      - series: provisioner_problems{job="provisioner", instance="a", kind="at_risk"}
        values: 0 1 1 0
      - series: provisioner_problems{job="provisioner", instance="a", kind="policy"}
        values: 0 1 1 0
    alert_rule_test:
      - {alertname: ProvisionerPromiseAtRisk, eval_time: 1m}
      - alertname: ProvisionerPromiseAtRisk
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: provisioner, severity: warning}
            exp_annotations:
              summary: A booking or a deadline may not be kept
              description: A link is down or drained. `provisioner status` names the connections.
      - alertname: ProvisionerPolicyFailing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: provisioner, instance: a, kind: policy, severity: critical}
            exp_annotations:
              summary: The policy of controller a fails
              description: Requests get 500. `provisioner status` gives the cause.
      - {alertname: ProvisionerPolicyFailing, eval_time: 3m}

  - name: protection that stays lost, but not a failover that soon finds a new backup
    interval: 1m
    input_series:
      - series: provisioner_attention{job="provisioner", instance="a", kind="unprotected"}
        values: 0 9 9 0 3x5 0
      - series: provisioner_attention{job="provisioner", instance="a", kind="drained_in_use"}
        values: 1x10
    alert_rule_test:
      - {alertname: ProvisionerProtectionLost, eval_time: 2m}
      - {alertname: ProvisionerProtectionLost, eval_time: 8m}
      - alertname: ProvisionerProtectionLost
        eval_time: 9m
        exp_alerts:
          - exp_labels: {job: provisioner, severity: warning}
            exp_annotations:
              summary: "Protected connections without a backup: 3"
              description: Another failure would interrupt them. `provisioner list --unprotected` names them.
      - {alertname: ProvisionerProtectionLost, eval_time: 10m}
