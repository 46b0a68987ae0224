# Has the Prometheus Operator scrape deploy/kubernetes/edgetide.yml with the page password. Apply it in that namespace.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: edgetide
spec:
  selector:
    matchLabels: {app: edgetide}
  podMetricsEndpoints:
    - port: http
      interval: 15s  # keep this under half of the monitor's --hold
      honorLabels: true  # a label that a rule gives, such as `team`, wins over a target's label of that name
      authorization:
        credentials: {name: edgetide, key: EDGETIDE_PAGE_PASSWORD}
