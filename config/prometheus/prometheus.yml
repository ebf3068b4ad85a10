global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  # The API's metrics cover the workers on every machine.
  - job_name: faultlocus
    authorization: {credentials_file: /run/secrets/read-token}
    static_configs:
      - targets: ["api:8000"]
