# For `promtool test rules`. In each test router a must raise the alert, though not too early. Any
# other router comes close, and must not. Samples are a minute apart.
rule_files: [alerts.yml]

tests:
  # b misses one scrape, and c was drained before it was shut down.
  - interval: 1m
    input_series:
      - { series: 'up{job="lsrd", instance="a"}', values: 1 0x20 }
      - { series: 'up{job="lsrd", instance="b"}', values: 1x8 0 1x9 }
      - { series: 'up{job="lsrd", instance="c"}', values: 1 0x20 }
      - { series: 'lsrd_router_drained{job="lsrd", instance="c"}', values: 1 stale }
    alert_rule_test:
      - { alertname: LsrdDown, eval_time: 1m, exp_alerts: [] }
      - alertname: LsrdDown
        eval_time: 9m
        exp_alerts:
          - exp_labels: { instance: a, job: lsrd, severity: critical }
            exp_annotations:
              summary: "lsrd on a cannot be scraped"
              command: journalctl -u lsrd -n 50
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrddown

  # Three restarts are too many, two are not.
  - interval: 1m
    input_series:
      - { series: 'process_start_time_seconds{job="lsrd", instance="a"}', values: 1 2 3 4x9 }
      - { series: 'process_start_time_seconds{job="lsrd", instance="b"}', values: 1 2 3x9 }
    alert_rule_test:
      - { alertname: LsrdCrashLooping, eval_time: 2m, exp_alerts: [] }
      - alertname: LsrdCrashLooping
        eval_time: 4m
        exp_alerts:
          - exp_labels: { instance: a, job: lsrd, severity: critical }
            exp_annotations:
              summary: "lsrd on a keeps starting afresh"
              command: journalctl -u lsrd --since -15min
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdcrashlooping

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="actor-stalled"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdActorStalled, eval_time: 1m, exp_alerts: [] }
      - alertname: LsrdActorStalled
        eval_time: 2m
        exp_alerts:
          - exp_labels: { instance: a, kind: actor-stalled, severity: critical }
            exp_annotations:
              summary: "lsrd on a hangs"
              command: lsrd status
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdactorstalled

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="isolated"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdIsolated, eval_time: 2m, exp_alerts: [] }
      - alertname: LsrdIsolated
        eval_time: 3m
        exp_alerts:
          - exp_labels: { instance: a, kind: isolated, severity: critical }
            exp_annotations:
              summary: "a has no LDP session at all"
              command: lsrd status
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdisolated

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="watched-lsp-down", fec="192.0.2.9/32", cause="packets-lost"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdWatchedLspDown, eval_time: 1m, exp_alerts: [] }
      - alertname: LsrdWatchedLspDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { instance: a, kind: watched-lsp-down, severity: critical, fec: 192.0.2.9/32, cause: packets-lost }
            exp_annotations:
              summary: "The LSP from a to 192.0.2.9/32 is down: packets-lost"
              command: lsrd explain 192.0.2.9/32
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdwatchedlspdown

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="lsps-down", fec="192.0.2.9/32", cause="filtered"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdLspsBroken, eval_time: 2m, exp_alerts: [] }
      - alertname: LsrdLspsBroken
        eval_time: 3m
        exp_alerts:
          - exp_labels: { instance: a, kind: lsps-down, severity: critical, fec: 192.0.2.9/32, cause: filtered }
            exp_annotations:
              summary: "The LSP of 192.0.2.9/32 is down on a, and maybe more: filtered"
              command: lsrd show lsps --broken --wide
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdlspsbroken

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="no-ldp-on-link", fec="192.0.2.9/32", interface="eth0"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdNoLdpOnLink, eval_time: 2m, exp_alerts: [] }
      - alertname: LsrdNoLdpOnLink
        eval_time: 3m
        exp_alerts:
          - exp_labels: { instance: a, kind: no-ldp-on-link, severity: critical, fec: 192.0.2.9/32, interface: eth0 }
            exp_annotations:
              summary: "a routes 192.0.2.9/32 over eth0, where LDP does not work"
              command: lsrd explain 192.0.2.9/32
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdnoldponlink

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="labels-exhausted", name="platform"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdLabelsExhausted, eval_time: 1m, exp_alerts: [] }
      - alertname: LsrdLabelsExhausted
        eval_time: 2m
        exp_alerts:
          - exp_labels: { instance: a, kind: labels-exhausted, severity: critical, name: platform }
            exp_annotations:
              summary: "Label space platform of a has run out"
              command: lsrd status
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdlabelsexhausted

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="zebra-fault", cause="no-mpls"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdZebraFault, eval_time: 2m, exp_alerts: [] }
      - alertname: LsrdZebraFault
        eval_time: 3m
        exp_alerts:
          - exp_labels: { instance: a, kind: zebra-fault, severity: critical, cause: no-mpls }
            exp_annotations:
              summary: "BGP on a cannot use the LSPs, because of zebra: no-mpls"
              command: lsrd status
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdzebrafault

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="limit-hit", severity="critical", name="bindings", peer="192.0.2.2:0"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdLimitHit, eval_time: 1m, exp_alerts: [] }
      - alertname: LsrdLimitHit
        eval_time: 2m
        exp_alerts:
          - exp_labels: { instance: a, kind: limit-hit, severity: critical, name: bindings, peer: "192.0.2.2:0" }
            exp_annotations:
              summary: "a has reached the limit bindings for 192.0.2.2:0"
              command: lsrd status
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdlimithit

  # The far end of b's session is drained.
  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="session-down", peer="192.0.2.2:0", cause="link-down", description="Berlin"}', values: _ 1x9 }
      - { series: 'lsrd_problem{instance="b", kind="session-down", peer="192.0.2.2:0", cause="link-down", description="Berlin"}', values: _ 1x9 }
      - { series: 'lsrd_session_drained{instance="b", peer="192.0.2.2:0", ends="192.0.2.1-192.0.2.2"}', values: 0x9 }
      - { series: 'lsrd_session_drained{instance="c", peer="192.0.2.1:0", ends="192.0.2.1-192.0.2.2"}', values: 1x9 }
    alert_rule_test:
      - { alertname: LsrdSessionDown, eval_time: 2m, exp_alerts: [] }
      - alertname: LsrdSessionDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { instance: a, kind: session-down, severity: warning, peer: "192.0.2.2:0", cause: link-down, description: Berlin }
            exp_annotations:
              summary: "a has no session with 192.0.2.2:0 (Berlin): link-down"
              command: lsrd explain 192.0.2.2:0
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdsessiondown

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="session-stalled", peer="192.0.2.2:0"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdSessionStalled, eval_time: 1m, exp_alerts: [] }
      - alertname: LsrdSessionStalled
        eval_time: 2m
        exp_alerts:
          - exp_labels: { instance: a, kind: session-stalled, severity: warning, peer: "192.0.2.2:0" }
            exp_annotations:
              summary: "What a sends to 192.0.2.2:0 does not arrive"
              command: lsrd explain 192.0.2.2:0
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdsessionstalled

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="session-flapping", peer="192.0.2.2:0"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdSessionFlapping, eval_time: 0m, exp_alerts: [] }
      - alertname: LsrdSessionFlapping
        eval_time: 1m
        exp_alerts:
          - exp_labels: { instance: a, kind: session-flapping, severity: warning, peer: "192.0.2.2:0" }
            exp_annotations:
              summary: "The session of a with 192.0.2.2:0 keeps failing"
              command: lsrd show events --peer 192.0.2.2:0
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdsessionflapping

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="hellos-rejected", peer="192.0.2.2:0"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdHellosRejected, eval_time: 2m, exp_alerts: [] }
      - alertname: LsrdHellosRejected
        eval_time: 3m
        exp_alerts:
          - exp_labels: { instance: a, kind: hellos-rejected, severity: warning, peer: "192.0.2.2:0" }
            exp_annotations:
              summary: "a rejects the Hellos of 192.0.2.2:0"
              command: lsrd explain 192.0.2.2:0
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdhellosrejected

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="no-neighbor", interface="eth0", cause="no-hello"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdNoNeighbor, eval_time: 2m, exp_alerts: [] }
      - alertname: LsrdNoNeighbor
        eval_time: 3m
        exp_alerts:
          - exp_labels: { instance: a, kind: no-neighbor, severity: warning, interface: eth0, cause: no-hello }
            exp_annotations:
              summary: "a has no LDP neighbor at eth0: no-hello"
              command: lsrd status
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdnoneighbor

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="out-of-sync", interface="eth0", cause="no-ldp"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdOutOfSync, eval_time: 5m, exp_alerts: [] }
      - alertname: LsrdOutOfSync
        eval_time: 6m
        exp_alerts:
          - exp_labels: { instance: a, kind: out-of-sync, severity: warning, interface: eth0, cause: no-ldp }
            exp_annotations:
              summary: "The IGP of a avoids eth0: no-ldp"
              command: lsrd status
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdoutofsync

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="labels-low", name="platform"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdLabelSpaceNearlyFull, eval_time: 5m, exp_alerts: [] }
      - alertname: LsrdLabelSpaceNearlyFull
        eval_time: 6m
        exp_alerts:
          - exp_labels: { instance: a, kind: labels-low, severity: warning, name: platform }
            exp_annotations:
              summary: "Label space platform of a is over 90% full"
              command: lsrd status
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdlabelspacenearlyfull

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="switch-errors"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdSwitchErrors, eval_time: 0m, exp_alerts: [] }
      - alertname: LsrdSwitchErrors
        eval_time: 1m
        exp_alerts:
          - exp_labels: { instance: a, kind: switch-errors, severity: warning }
            exp_annotations:
              summary: "The switch of a has refused a change"
              command: journalctl -u lsrd -p warning --since -15min
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdswitcherrors

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="actor-restarted", name="fec"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdActorRestarted, eval_time: 0m, exp_alerts: [] }
      - alertname: LsrdActorRestarted
        eval_time: 1m
        exp_alerts:
          - exp_labels: { instance: a, kind: actor-restarted, severity: warning, name: fec }
            exp_annotations:
              summary: "a restarted a fec actor"
              command: journalctl -u lsrd -p warning --since -15min
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdactorrestarted

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="reload-failed"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdReloadFailed, eval_time: 5m, exp_alerts: [] }
      - alertname: LsrdReloadFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: { instance: a, kind: reload-failed, severity: warning }
            exp_annotations:
              summary: "a refused its new configuration and runs on the old one"
              command: lsrd status
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdreloadfailed

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="too-many-watched"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdTooManyWatched, eval_time: 5m, exp_alerts: [] }
      - alertname: LsrdTooManyWatched
        eval_time: 6m
        exp_alerts:
          - exp_labels: { instance: a, kind: too-many-watched, severity: warning }
            exp_annotations:
              summary: "a cannot watch all the FECs that [watch] selects"
              command: lsrd status
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdtoomanywatched

  # b's blocks come and go, or are established.
  - interval: 1m
    input_series:
      - { series: 'lsrd_control_blocks{instance="a", machine="merge-upstream", state="release-awaited"}', values: 0 2x9 }
      - { series: 'lsrd_control_blocks{instance="b", machine="merge-upstream", state="response-awaited"}', values: 0 2 2 2 0 2x5 }
      - { series: 'lsrd_control_blocks{instance="b", machine="merge-upstream", state="established"}', values: 9x10 }
    alert_rule_test:
      - { alertname: LsrdBlocksStuck, eval_time: 5m, exp_alerts: [] }
      - alertname: LsrdBlocksStuck
        eval_time: 7m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning, machine: merge-upstream, state: release-awaited }
            exp_annotations:
              summary: "a has merge-upstream blocks stuck in release-awaited"
              command: lsrd show lsps
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdblocksstuck

  # A problem without a name stands for many pseudowires.
  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="pseudowire-down", name="blue", peer="192.0.2.3:0", cause="no-lsp"}', values: _ 1x9 }
      - { series: 'lsrd_problem{instance="a", kind="pseudowire-down", peer="192.0.2.4:0", cause="no-session"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdPseudowireDown, eval_time: 2m, exp_alerts: [] }
      - alertname: LsrdPseudowireDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { instance: a, kind: pseudowire-down, name: blue, peer: "192.0.2.3:0", cause: no-lsp, severity: critical }
            exp_annotations:
              summary: "Pseudowire blue is down from a to 192.0.2.3:0: no-lsp"
              command: lsrd explain blue
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdpseudowiredown
          - exp_labels: { instance: a, kind: pseudowire-down, peer: "192.0.2.4:0", cause: no-session, severity: critical }
            exp_annotations:
              summary: "Many pseudowires are down from a to 192.0.2.4:0: no-session"
              command: lsrd show pseudowires
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdpseudowiredown

  - interval: 1m
    input_series:
      - { series: 'lsrd_problem{instance="a", kind="pseudowire-mtu", name="blue", peer="192.0.2.3:0"}', values: _ 1x9 }
    alert_rule_test:
      - { alertname: LsrdPseudowireMtu, eval_time: 5m, exp_alerts: [] }
      - alertname: LsrdPseudowireMtu
        eval_time: 6m
        exp_alerts:
          - exp_labels: { instance: a, kind: pseudowire-mtu, name: blue, peer: "192.0.2.3:0", severity: warning }
            exp_annotations:
              summary: "The path from a to 192.0.2.3:0 has no room for the largest frames of blue"
              command: lsrd show pseudowires
              runbook_url: file:///usr/share/doc/lsrd/docs/runbook.md#lsrdpseudowiremtu
