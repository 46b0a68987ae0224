rule_files: [rules.yml]
evaluation_interval: 30s
tests:
  - name: an incident is one alert through new vertices and a restart, and then ends
    interval: 30s
    external_url: http://prometheus
    input_series:
      - series: edgetide_incident_open{network="lab", incident="ab12", kind="anomaly"}
        values: 1 1 1 stale _ 1 0 0
      - series: edgetide_incident_info{incident="ab12", channels="formation", url="http://monitor/incidents/ab12"}
        values: 1x5
      - series: edgetide_incident_vertex{incident="ab12", vertex="first"}
        values: 1 1 2
      - series: edgetide_incident_vertex{incident="ab12", vertex="second"}
        values: _ _ 1
      - series: edgetide_incident_sentence{incident="ab12", summary="first formed 41 new edges", event_time="2024-01-09"}
        values: 1x5
      - series: edgetide_incident_open{network="lab", incident="past", kind="anomaly"}
        values: 1 1 0 0
      - series: edgetide_incident_historical{network="lab", incident="past"}
        values: 1x3
    alert_rule_test:
      - eval_time: 1m
        alertname: EdgetideAnomaly
        exp_alerts:
          - exp_labels: {severity: page, network: lab, incident: ab12}
            exp_annotations:
              summary: first formed 41 new edges
              event_time: "2024-01-09"
              channels: formation
              vertices: second, first
              incident_url: http://monitor/incidents/ab12
              runbook_url: http://prometheus/user/runbook.txt
      - {eval_time: 3m, alertname: EdgetideAnomaly, exp_alerts: []}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertname="EdgetideAnomaly"}[3m])
        eval_time: 2m30s
        exp_samples:
          - labels: '{alertname="EdgetideAnomaly", alertstate="firing", incident="ab12", network="lab", severity="page"}'
            value: 6

  - name: each owner has one alert, which lasts through a failover, and a held incident has none
    interval: 30s
    input_series:
      - series: edgetide_incident_open{network="lab", incident="ab12", kind="anomaly", team="three", tier="1", instance="a", pod="a", job="x"}
        values: 1 1 1 stale
      - series: edgetide_incident_open{network="lab", incident="ab12", kind="anomaly", team="three", tier="1", instance="b", pod="b", job="x"}
        values: _ _ _ _ 1 1 1 1 0 0
      - series: edgetide_incident_open{network="lab", incident="ab12", kind="anomaly", team="four", instance="b", pod="b", job="x"}
        values: _ _ _ _ 1 1 1 1 0 0
      - series: edgetide_incident_open{network="lab", incident="held", kind="anomaly", team="four", instance="b"}
        values: 0x9
      - series: edgetide_incident_open{network="lab", incident="past", kind="anomaly", team="four", instance="b"}
        values: 1x9
      - series: edgetide_incident_historical{network="lab", incident="past", instance="b"}
        values: 1x9
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertname="EdgetideAnomaly"}[5m])
        eval_time: 4m30s
        exp_samples:
          - labels: '{alertname="EdgetideAnomaly", alertstate="firing", incident="ab12", network="lab", severity="page", team="three", tier="1"}'
            value: 8
          - labels: '{alertname="EdgetideAnomaly", alertstate="firing", incident="ab12", network="lab", severity="page", team="four"}'
            value: 4

  - name: a healthy worker raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="kubernetes-pods"}', values: 1x40}
      - {series: 'edgetide_stalled{instance="a"}', values: 0x40}
      - {series: 'edgetide_commits_total{instance="a"}', values: 0x40}
      - {series: 'process_start_time_seconds{instance="a"}', values: 0x20 1200x19}
      - {series: 'edgetide_phase{instance="a", phase="catching_up"}', values: 1x5 0x34}
      - {series: 'edgetide_loop_timestamp_seconds{instance="a"}', values: 0+60x40}
      - {series: 'edgetide_events_total{instance="a"}', values: 0+1000x40}
      - {series: 'edgetide_events_rejected_total{instance="a", reason="bad_json"}', values: 0+1x40}
      - {series: 'edgetide_events_late_total{instance="a"}', values: 0+1x40}
      - {series: 'edgetide_over_limit_total{instance="a", limit="max_edges"}', values: 0x40}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 40m, exp_samples: []}

  - name: each trouble raises its alert
    interval: 1m
    input_series:
      - {series: 'edgetide_stalled{instance="a"}', values: 1x40}
      - {series: 'edgetide_stalled{instance="b"}', values: 1x40}
      - {series: 'edgetide_commits_total{instance="c"}', values: 0x40}
      - {series: 'process_start_time_seconds{instance="c"}', values: 0+60x40}
      - {series: 'edgetide_incident_open{network="lab", incident="cd34", kind="no_data"}', values: 1x40}
      - {series: 'edgetide_phase{instance="a", phase="broker_lost"}', values: 1x40}
      - {series: 'edgetide_phase{instance="b", phase="catching_up"}', values: 1x40}
      - {series: 'edgetide_notify_waiting_seconds{instance="a", receiver="1-https"}', values: 0+60x40}
      - {series: 'edgetide_config_reload_failed{instance="a"}', values: 1x40}
      - {series: 'edgetide_loop_timestamp_seconds{instance="a"}', values: 0x40}
      - {series: 'edgetide_events_total{instance="a"}', values: 0+1000x40}
      - {series: 'edgetide_events_rejected_total{instance="a", reason="bad_json"}', values: 0+50x40}
      - {series: 'edgetide_events_late_total{instance="a"}', values: 0x40}
      - {series: 'edgetide_over_limit_total{instance="a", limit="max_edges"}', values: 0+1x40}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="EdgetideNoData"}', value: 1}
          - {labels: '{alertname="EdgetideBrokersLost"}', value: 1}
          - {labels: '{alertname="EdgetideNotifyFailing"}', value: 1}
          - {labels: '{alertname="EdgetideReloadFailed"}', value: 1}
          - {labels: '{alertname="EdgetideLagging"}', value: 1}
          - {labels: '{alertname="EdgetideStuck"}', value: 1}
          - {labels: '{alertname="EdgetideRejectedInput"}', value: 1}
          - {labels: '{alertname="EdgetideDataLoss"}', value: 1}
          - {labels: '{alertname="EdgetideStalled"}', value: 2}

  - name: the last worker goes away
    interval: 1m
    input_series:
      - {series: 'edgetide_loop_timestamp_seconds{instance="a"}', values: 0+60x5 stale}
    promql_expr_test:
      - {expr: 'ALERTS{alertname="EdgetideDown"}', eval_time: 5m, exp_samples: []}
      - expr: count(ALERTS{alertname="EdgetideDown", alertstate="firing"})
        eval_time: 9m
        exp_samples: [{labels: '{}', value: 1}]
