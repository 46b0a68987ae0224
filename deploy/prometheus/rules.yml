# An incident is one alert for each of its owners, with the labels that the monitor's rules give, whatever their names.
# Nothing that changes while it lasts (its vertices, its channels, the worker that holds it) is a label, so nothing can
# page again. last_over_time carries it across a restart of the monitor.
#
# If your scrape job adds another label that differs between workers, such as `node`, add it to both lists after `without`.
#
# Prometheus serves the runbook itself, so that the link works when the monitor is down. Copy docs/runbook.md into a
# folder as runbook.txt, and start Prometheus with --web.user-assets=FOLDER. Or put your own link at &runbook below.
groups:
  - name: edgetide
    rules:
      - alert: EdgetideAnomaly
        # The last number is the least severity that pages: 1 for minor, 2 for major, 3 for critical.
        expr: >-
          min without (instance, pod, job, kind) (last_over_time(edgetide_incident_open{kind="anomaly"}[2m])) == 1
          unless on (network, incident) max by (network, incident) (last_over_time(edgetide_incident_severity[2m])) < 1
          unless on (network, incident) min by (network, incident) (last_over_time(edgetide_incident_historical[2m])) == 1
        labels:
          severity: page
        annotations:
          summary: >-
            {{ with printf "last_over_time(edgetide_incident_sentence{incident='%s'}[2m])" $labels.incident | query
            }}{{ . | first | label "summary" }}{{ else }}Incident in network {{ $labels.network }}{{ end }}
          event_time: &time >-
            {{ with printf "last_over_time(edgetide_incident_sentence{incident='%s'}[2m])" $labels.incident | query
            }}{{ . | first | label "event_time" }}{{ end }}
          channels: >-
            {{ with printf "last_over_time(edgetide_incident_info{incident='%s'}[2m])" $labels.incident | query
            }}{{ . | first | label "channels" }}{{ end }}
          vertices: >-
            {{ range $k, $each := printf "sort(edgetide_incident_vertex{incident='%s'})" $labels.incident | query
            }}{{ if $k }}, {{ end }}{{ $each | label "vertex" }}{{ end }}
          incident_url: &incident >-
            {{ with printf "last_over_time(edgetide_incident_info{incident='%s'}[2m])" $labels.incident | query
            }}{{ . | first | label "url" }}{{ end }}
          runbook_url: &runbook "{{ $externalURL }}/user/runbook.txt"

      - alert: EdgetideNoData
        expr: >-
          min without (instance, pod, job, kind) (last_over_time(edgetide_incident_open{kind="no_data"}[2m])) == 1
          unless on (network, incident) min by (network, incident) (last_over_time(edgetide_incident_historical[2m])) == 1
        labels:
          severity: page
        annotations:
          summary: Events have stopped arriving, or are being left out, for network {{ $labels.network }}
          event_time: *time
          incident_url: *incident
          runbook_url: *runbook

      - alert: EdgetideBrokersLost
        expr: max by (instance) (edgetide_phase{phase="broker_lost"}) == 1
        for: 5m
        labels:
          severity: page
        annotations:
          summary: "{{ $labels.instance }} cannot reach its brokers or its topic, and judges nothing"
          runbook_url: *runbook

      - alert: EdgetideStalled
        # The second line finds a worker that keeps crashing. The last two leave out what other alerts tell of.
        expr: >-
          (edgetide_stalled == 1
          or (max_over_time(edgetide_commits_total[5m]) == 0 and changes(process_start_time_seconds[5m]) > 2))
          unless on (instance) min_over_time(edgetide_phase{phase="broker_lost"}[4m]) == 1
          unless on (instance) time() - edgetide_loop_timestamp_seconds > 300
        labels:
          severity: page
        annotations:
          summary: "{{ $labels.instance }} has events waiting and commits nothing, so alerts may be held up"
          runbook_url: *runbook

      - alert: EdgetideNotifyFailing
        expr: edgetide_notify_waiting_seconds > 300 or increase(edgetide_notify_dropped_total[15m]) > 0
        labels:
          severity: page
        annotations:
          summary: "{{ $labels.instance }} cannot deliver notifications to its receiver {{ $labels.receiver }}"
          runbook_url: *runbook

      - alert: EdgetideReloadFailed
        expr: edgetide_config_reload_failed == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} refused its new settings, and still has the old ones"
          runbook_url: *runbook

      - alert: EdgetideLagging
        expr: max by (instance) (edgetide_phase{phase=~"catching_up|starting"}) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is behind its topic, so alerts come late"
          runbook_url: *runbook

      - alert: EdgetideStuck
        expr: time() - edgetide_loop_timestamp_seconds > 300
        labels:
          severity: page
        annotations:
          summary: The loop of {{ $labels.instance }} has not turned for five minutes
          runbook_url: *runbook

      - alert: EdgetideRejectedInput
        expr: >-
          sum by (instance) (rate(edgetide_events_rejected_total[15m])) + sum by (instance) (rate(edgetide_events_late_total[15m]))
          > 0.01 * sum by (instance) (rate(edgetide_events_total[15m]))
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} rejects more than 1% of its input, as bad or late"
          runbook_url: *runbook

      - alert: EdgetideDataLoss
        expr: >-
          sum by (instance) (increase(edgetide_over_limit_total[15m])) > 0
          or sum by (instance) (increase(edgetide_messages_lost_total[15m])) > 0
          or sum by (instance) (increase(edgetide_state_save_failures_total[15m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is past a limit, lost messages to retention, or cannot save its state"
          runbook_url: *runbook

      - alert: EdgetideDown
        expr: absent(edgetide_loop_timestamp_seconds)
        for: 2m
        labels:
          severity: page
        annotations:
          summary: No Edgetide worker answers. Read the last line of its log, which names the cause, and start it again
          runbook_url: *runbook
