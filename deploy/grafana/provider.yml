apiVersion: 1
providers:
  - name: isconna
    type: file
    options:
      path: /etc/grafana/dashboards
