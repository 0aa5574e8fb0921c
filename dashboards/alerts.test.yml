# For `promtool test rules`. In each test router a must raise the alert, though not too early, and
# router b, which comes close, must not. Samples are a minute apart.
rule_files: [alerts.yml]

tests:
  # One missed scrape is not enough.
  - interval: 1m
    input_series:
      - series: 'up{job="lsrd", instance="a"}'
        values: 1 0x9
      - series: 'up{job="lsrd", instance="b"}'
        values: 1 1 1 1 0 1x5
    alert_rule_test:
      - { alertname: LsrdDown, eval_time: 1m, exp_alerts: [] }
      - alertname: LsrdDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, job: lsrd, instance: a }
            exp_annotations:
              summary: lsrd on a cannot be scraped
              command: journalctl -u lsrd -n 50

  # b's session returns in time.
  - interval: 1m
    input_series:
      - series: 'lsrd_session_up{job="lsrd", instance="a", peer="192.0.2.2:0"}'
        values: 1 0x9
      - series: 'lsrd_session_up{job="lsrd", instance="b", peer="192.0.2.2:0"}'
        values: 1 1 1 0 0 1x5
    alert_rule_test:
      - { alertname: LsrdSessionDown, eval_time: 2m, exp_alerts: [] }
      - alertname: LsrdSessionDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, job: lsrd, instance: a, peer: "192.0.2.2:0" }
            exp_annotations:
              summary: a has no session with 192.0.2.2:0
              command: lsrd show neighbors

  # Three flaps are too many, two are not.
  - interval: 1m
    input_series:
      - series: 'lsrd_session_flaps_total{job="lsrd", instance="a", peer="192.0.2.2:0"}'
        values: 0x15 1 2 3x20
      - series: 'lsrd_session_flaps_total{job="lsrd", instance="b", peer="192.0.2.2:0"}'
        values: 0x15 1 2 2x20
    alert_rule_test:
      - { alertname: LsrdSessionFlapping, eval_time: 17m, exp_alerts: [] }
      - alertname: LsrdSessionFlapping
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: lsrd, instance: a, peer: "192.0.2.2:0" }
            exp_annotations:
              summary: The session of a with 192.0.2.2:0 keeps ending
              command: lsrd show events --peer 192.0.2.2:0

  # b mends its LSPs in time.
  - interval: 1m
    input_series:
      - series: 'lsrd_lsps_broken{job="lsrd", instance="a"}'
        values: 0 4x9
      - series: 'lsrd_lsps_broken{job="lsrd", instance="b"}'
        values: 0 0 0 4 4 0x5
    alert_rule_test:
      - { alertname: LsrdLspsBroken, eval_time: 2m, exp_alerts: [] }
      - alertname: LsrdLspsBroken
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, job: lsrd, instance: a }
            exp_annotations:
              summary: a has broken LSPs
              command: lsrd show lsps

  # b's blocks get their answers, and established blocks may stay.
  - interval: 1m
    input_series:
      - series: 'lsrd_control_blocks{job="lsrd", instance="a", machine="merge-upstream", state="response-awaited"}'
        values: 0 2x9
      - series: 'lsrd_control_blocks{job="lsrd", instance="b", machine="merge-upstream", state="response-awaited"}'
        values: 0 2 2 2 0 2x5
      - series: 'lsrd_control_blocks{job="lsrd", instance="a", machine="merge-upstream", state="release-awaited"}'
        values: 0 2x9
      - series: 'lsrd_control_blocks{job="lsrd", instance="b", machine="merge-upstream", state="established"}'
        values: 9x10
    alert_rule_test:
      - { alertname: LsrdBlocksStuck, eval_time: 5m, exp_alerts: [] }
      - alertname: LsrdBlocksStuck
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning, job: lsrd, instance: a, machine: merge-upstream, state: response-awaited }
            exp_annotations:
              summary: a has merge-upstream blocks stuck in response-awaited
              command: lsrd show lsps
          - exp_labels: { severity: warning, job: lsrd, instance: a, machine: merge-upstream, state: release-awaited }
            exp_annotations:
              summary: a has merge-upstream blocks stuck in release-awaited
              command: lsrd show lsps

  # 91 labels of 100 are too many, 90 are not.
  - interval: 1m
    input_series:
      - series: 'lsrd_labels_in_use{job="lsrd", instance="a", space="platform"}'
        values: 10 91x9
      - series: 'lsrd_labels_in_use{job="lsrd", instance="b", space="platform"}'
        values: 10 90x9
      - series: 'lsrd_labels_capacity{job="lsrd", instance="a", space="platform"}'
        values: 100x10
      - series: 'lsrd_labels_capacity{job="lsrd", instance="b", space="platform"}'
        values: 100x10
    alert_rule_test:
      - { alertname: LsrdLabelSpaceNearlyFull, eval_time: 5m, exp_alerts: [] }
      - alertname: LsrdLabelSpaceNearlyFull
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning, job: lsrd, instance: a, space: platform }
            exp_annotations:
              summary: Label space platform of a is over 90% full
              command: lsrd show bindings

  # b's errors are old.
  - interval: 1m
    input_series:
      - series: 'lsrd_switch_errors_total{job="lsrd", instance="a"}'
        values: 0 0 0 1x9
      - series: 'lsrd_switch_errors_total{job="lsrd", instance="b"}'
        values: 7x12
    alert_rule_test:
      - { alertname: LsrdSwitchErrors, eval_time: 2m, exp_alerts: [] }
      - alertname: LsrdSwitchErrors
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, job: lsrd, instance: a }
            exp_annotations:
              summary: The switch of a refuses changes
              command: lsrd show switch

  # b's counter only falls back to zero with its process.
  - interval: 1m
    input_series:
      - series: 'lsrd_actor_restarts_total{job="lsrd", instance="a", actor="shard"}'
        values: 0 0 0 1x9
      - series: 'lsrd_actor_restarts_total{job="lsrd", instance="b", actor="shard"}'
        values: 2 2 2 0x9
    alert_rule_test:
      - { alertname: LsrdActorRestarted, eval_time: 2m, exp_alerts: [] }
      - alertname: LsrdActorRestarted
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: warning, job: lsrd, instance: a, actor: shard }
            exp_annotations:
              summary: a restarted a shard actor
              command: journalctl -u lsrd --since -15min

  # b's file is mended in time.
  - interval: 1m
    input_series:
      - series: 'lsrd_config_last_reload_successful{job="lsrd", instance="a"}'
        values: 1 0x9
      - series: 'lsrd_config_last_reload_successful{job="lsrd", instance="b"}'
        values: 1 0 0 0 1x6
    alert_rule_test:
      - { alertname: LsrdReloadFailed, eval_time: 5m, exp_alerts: [] }
      - alertname: LsrdReloadFailed
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning, job: lsrd, instance: a }
            exp_annotations:
              summary: a refused its new configuration and runs on the old one
              command: lsrd check /etc/lsrd/lsrd.toml

  # b's zebra answers again in time.
  - interval: 1m
    input_series:
      - series: 'lsrd_zebra_fault{job="lsrd", instance="a", cause="unknown-version"}'
        values: 0 1x9
      - series: 'lsrd_zebra_fault{job="lsrd", instance="b", cause="no-answer"}'
        values: 0 1 1 0x7
    alert_rule_test:
      - { alertname: LsrdZebraFault, eval_time: 2m, exp_alerts: [] }
      - alertname: LsrdZebraFault
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, job: lsrd, instance: a, cause: unknown-version }
            exp_annotations:
              summary: "BGP on a cannot use the LSPs, because of zebra: unknown-version"
              command: journalctl -u lsrd --grep zebra
