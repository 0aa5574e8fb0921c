# Prometheus for a network of lsrd routers. The dashboards and the alerts expect the job's name.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

# Relative to this file.
rule_files: [../dashboards/alerts.yml]

scrape_configs:
  - job_name: lsrd
    static_configs:
      # One entry for each router: its `metrics.listen`, and the name to show for it.
      - targets: ["127.0.0.1:9646"]
        labels: { instance: router-1 }
