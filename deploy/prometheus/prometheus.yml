global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [rules.yml]

# To be told when a rule fires, add your Alertmanager under `alerting`.

scrape_configs:
  - job_name: onsetwatch-alert
    static_configs:
      - targets: ["alert:9464", "alert-spare:9464"]
  - job_name: onsetwatch-tuning
    dns_sd_configs:
      - {names: [tuning], type: A, port: 9465}
