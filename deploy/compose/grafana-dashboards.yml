apiVersion: 1
providers:
  - name: bidlift
    type: file
    options:
      path: /etc/grafana/dashboards
