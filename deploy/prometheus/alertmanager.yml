route:
  receiver: tickets
  group_by: [alertname, network, incident]  # one notification for each incident
  group_wait: 5s
  group_interval: 1m
  repeat_interval: 24h
  routes:
    - matchers: [severity="page"]
      receiver: pager  # for the monitor's own trouble, and for incidents that no team below owns
      routes:  # by the labels that the monitor's rules give, as in `labels = { team = "three" }`
        - matchers: [team="three"]
          receiver: team-three
        - matchers: [team="four"]
          receiver: team-four

# Put your own integrations here, such as pagerduty_configs or slack_configs.
receivers:
  - name: pager
    webhook_configs:
      - url: http://127.0.0.1:5001/page
        send_resolved: true
  - name: tickets
    webhook_configs:
      - url: http://127.0.0.1:5001/ticket
  - name: team-three
    webhook_configs:
      - url: http://127.0.0.1:5001/three
        send_resolved: true
  - name: team-four
    webhook_configs:
      - url: http://127.0.0.1:5001/four
        send_resolved: true
