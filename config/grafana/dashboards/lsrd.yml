# For /etc/grafana/provisioning/dashboards. Grafana loads every JSON file under `path`.
apiVersion: 1
providers:
  - name: lsrd
    folder: lsrd
    type: file
    options:
      path: /var/lib/grafana/dashboards/lsrd
