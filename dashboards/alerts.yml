# Prometheus alert rules. Critical means that traffic is lost, or is about to be. `command` is what to
# run next, on the router that the alert names. Most alerts are the problems of `lsrd status`, and
# have the labels of `lsrd_problem`. The daemon leaves out the problems of what it has drained.
groups:
  - name: lsrd
    rules:
      # The first two rules keep their series while a router cannot be scraped, so that a drained
      # router may be shut down.
      - record: lsrd:router_drained
        expr: lsrd_router_drained == 1 or (lsrd:router_drained and on (instance) up{job="lsrd"} == 0)

      - record: lsrd:session_drained_here
        expr: lsrd_session_drained == 1 or (lsrd:session_drained_here and on (instance) up{job="lsrd"} == 0)

      # The sessions that are drained at either end.
      - record: lsrd:session_drained
        expr: lsrd_session_drained and on (ends) lsrd:session_drained_here

      - record: lsrd:loopback_drained
        expr: label_replace(lsrd:router_drained, "fec", "$1/32", "router_id", "(.+)")

      - alert: LsrdDown
        expr: up{job="lsrd"} == 0 unless on (instance) lsrd:router_drained
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "lsrd on {{ $labels.instance }} cannot be scraped"
          command: "journalctl -u lsrd -n 50"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrddown"

      - alert: LsrdCrashLooping
        expr: changes(process_start_time_seconds{job="lsrd"}[15m]) >= 3 unless on (instance) lsrd:router_drained
        labels: { severity: critical }
        annotations:
          summary: "lsrd on {{ $labels.instance }} keeps starting afresh"
          command: "journalctl -u lsrd --since -15min"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdcrashlooping"

      - alert: LsrdActorStalled
        expr: lsrd_problem{kind="actor-stalled"}
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "lsrd on {{ $labels.instance }} hangs"
          command: "lsrd status"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdactorstalled"

      - alert: LsrdIsolated
        expr: lsrd_problem{kind="isolated"}
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has no LDP session at all"
          command: "lsrd status"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdisolated"

      - alert: LsrdWatchedLspDown
        expr: lsrd_problem{kind="watched-lsp-down"} unless on (fec) lsrd:loopback_drained
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The LSP from {{ $labels.instance }} to {{ $labels.fec }} is down: {{ $labels.cause }}"
          command: "lsrd explain {{ $labels.fec }}"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdwatchedlspdown"

      - alert: LsrdLspsBroken
        expr: lsrd_problem{kind="lsps-down"}
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The LSP of {{ $labels.fec }} is down on {{ $labels.instance }}, and maybe more: {{ $labels.cause }}"
          command: "lsrd show lsps --broken --wide"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdlspsbroken"

      - alert: LsrdNoLdpOnLink
        expr: lsrd_problem{kind="no-ldp-on-link"}
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} routes {{ $labels.fec }} over {{ $labels.interface }}{{ with $labels.description }} ({{ . }}){{ end }}, where LDP does not work"
          command: "lsrd explain {{ $labels.fec }}"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdnoldponlink"

      - alert: LsrdPseudowireDown
        expr: lsrd_problem{kind="pseudowire-down"}
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ with $labels.name }}Pseudowire {{ . }} is{{ else }}Many pseudowires are{{ end }} down from {{ $labels.instance }} to {{ $labels.peer }}: {{ $labels.cause }}"
          command: "{{ with $labels.name }}lsrd explain {{ . }}{{ else }}lsrd show pseudowires{{ end }}"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdpseudowiredown"

      - alert: LsrdLabelsExhausted
        expr: lsrd_problem{kind="labels-exhausted"}
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Label space {{ $labels.name }} of {{ $labels.instance }} has run out"
          command: "lsrd status"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdlabelsexhausted"

      - alert: LsrdZebraFault
        expr: lsrd_problem{kind="zebra-fault"}
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "BGP on {{ $labels.instance }} cannot use the LSPs, because of zebra: {{ $labels.cause }}"
          command: "lsrd status"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdzebrafault"

      - alert: LsrdLimitHit
        expr: lsrd_problem{kind="limit-hit"}
        for: 1m
        labels: { severity: "{{ $labels.severity }}" }
        annotations:
          summary: "{{ $labels.instance }} has reached the limit {{ $labels.name }}{{ with $labels.peer }} for {{ . }}{{ end }}{{ with $labels.description }} ({{ . }}){{ end }}"
          command: "lsrd status"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdlimithit"

      - alert: LsrdSessionDown
        expr: lsrd_problem{kind="session-down"} unless on (instance, peer) lsrd:session_drained
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no session with {{ $labels.peer }}{{ with $labels.description }} ({{ . }}){{ end }}: {{ $labels.cause }}"
          command: "lsrd explain {{ $labels.peer }}"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdsessiondown"

      - alert: LsrdSessionStalled
        expr: lsrd_problem{kind="session-stalled"} unless on (instance, peer) lsrd:session_drained
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "What {{ $labels.instance }} sends to {{ $labels.peer }}{{ with $labels.description }} ({{ . }}){{ end }} does not arrive"
          command: "lsrd explain {{ $labels.peer }}"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdsessionstalled"

      - alert: LsrdSessionFlapping
        expr: lsrd_problem{kind="session-flapping"} unless on (instance, peer) lsrd:session_drained
        labels: { severity: warning }
        annotations:
          summary: "The session of {{ $labels.instance }} with {{ $labels.peer }}{{ with $labels.description }} ({{ . }}){{ end }} keeps failing"
          command: "lsrd show events --peer {{ $labels.peer }}"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdsessionflapping"

      - alert: LsrdHellosRejected
        expr: lsrd_problem{kind="hellos-rejected"} unless on (instance, peer) lsrd:session_drained
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} rejects the Hellos of {{ $labels.peer }}{{ with $labels.description }} ({{ . }}){{ end }}"
          command: "lsrd explain {{ $labels.peer }}"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdhellosrejected"

      - alert: LsrdNoNeighbor
        expr: lsrd_problem{kind="no-neighbor"}
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no LDP neighbor at {{ or $labels.interface $labels.name }}{{ with $labels.description }} ({{ . }}){{ end }}: {{ $labels.cause }}"
          command: "lsrd status"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdnoneighbor"

      - alert: LsrdOutOfSync
        expr: lsrd_problem{kind="out-of-sync"}
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The IGP of {{ $labels.instance }} avoids {{ $labels.interface }}{{ with $labels.description }} ({{ . }}){{ end }}: {{ $labels.cause }}"
          command: "lsrd status"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdoutofsync"

      - alert: LsrdPseudowireMtu
        expr: lsrd_problem{kind="pseudowire-mtu"}
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The path from {{ $labels.instance }} to {{ $labels.peer }} has no room for the largest frames of {{ or $labels.name \"many pseudowires\" }}"
          command: "lsrd show pseudowires"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdpseudowiremtu"

      - alert: LsrdLabelSpaceNearlyFull
        expr: lsrd_problem{kind="labels-low"}
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Label space {{ $labels.name }} of {{ $labels.instance }} is over 90% full"
          command: "lsrd status"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdlabelspacenearlyfull"

      - alert: LsrdSwitchErrors
        expr: lsrd_problem{kind="switch-errors"}
        labels: { severity: warning }
        annotations:
          summary: "The switch of {{ $labels.instance }} has refused a change"
          command: "journalctl -u lsrd -p warning --since -15min"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdswitcherrors"

      - alert: LsrdActorRestarted
        expr: lsrd_problem{kind="actor-restarted"}
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} restarted a {{ $labels.name }} actor"
          command: "journalctl -u lsrd -p warning --since -15min"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdactorrestarted"

      - alert: LsrdReloadFailed
        expr: lsrd_problem{kind="reload-failed"}
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused its new configuration and runs on the old one"
          command: "lsrd status"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdreloadfailed"

      - alert: LsrdTooManyWatched
        expr: lsrd_problem{kind="too-many-watched"}
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot watch all the FECs that [watch] selects"
          command: "lsrd status"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdtoomanywatched"

      - alert: LsrdBlocksStuck
        expr: lsrd_control_blocks{state=~".*(response|release)-awaited"} > 0 unless on (instance) lsrd:router_drained
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has {{ $labels.machine }} blocks stuck in {{ $labels.state }}"
          command: "lsrd show lsps"
          runbook_url: "file:///usr/share/doc/lsrd/docs/runbook.md#lsrdblocksstuck"
