apiVersion: 1
providers:
  - name: Provisioner
    folder: Provisioner
    type: file
    options:
      path: /etc/grafana/dashboards
