# Prometheus alert rules. `command` is what to run next, on the router that the alert names.
groups:
  - name: lsrd
    rules:
      - alert: LsrdDown
        expr: up{job="lsrd"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "lsrd on {{ $labels.instance }} cannot be scraped"
          command: "journalctl -u lsrd -n 50"

      - alert: LsrdSessionDown
        expr: lsrd_session_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has no session with {{ $labels.peer }}"
          command: "lsrd show neighbors"

      # Three flaps or more: increase() extrapolates, so two come to a little over 2.
      - alert: LsrdSessionFlapping
        expr: increase(lsrd_session_flaps_total[15m]) > 2.5
        labels: { severity: warning }
        annotations:
          summary: "The session of {{ $labels.instance }} with {{ $labels.peer }} keeps ending"
          command: "lsrd show events --peer {{ $labels.peer }}"

      - alert: LsrdLspsBroken
        expr: lsrd_lsps_broken > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has broken LSPs"
          command: "lsrd show lsps"

      - alert: LsrdBlocksStuck
        expr: lsrd_control_blocks{state=~".*(response|release)-awaited"} > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has {{ $labels.machine }} blocks stuck in {{ $labels.state }}"
          command: "lsrd show lsps"

      - alert: LsrdLabelSpaceNearlyFull
        expr: lsrd_labels_in_use / lsrd_labels_capacity > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Label space {{ $labels.space }} of {{ $labels.instance }} is over 90% full"
          command: "lsrd show bindings"

      - alert: LsrdSwitchErrors
        expr: increase(lsrd_switch_errors_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "The switch of {{ $labels.instance }} refuses changes"
          command: "lsrd show switch"

      - alert: LsrdActorRestarted
        expr: increase(lsrd_actor_restarts_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} restarted a {{ $labels.actor }} actor"
          command: "journalctl -u lsrd --since -15min"

      - alert: LsrdReloadFailed
        expr: lsrd_config_last_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused its new configuration and runs on the old one"
          command: "lsrd check /etc/lsrd/lsrd.toml"

      - alert: LsrdZebraFault
        expr: lsrd_zebra_fault == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "BGP on {{ $labels.instance }} cannot use the LSPs, because of zebra: {{ $labels.cause }}"
          command: "journalctl -u lsrd --grep zebra"
