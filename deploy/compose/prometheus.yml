global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [rules.yml]
scrape_configs:
  - job_name: bidlift
    authorization:
      credentials_file: /run/secrets/admin-token
    static_configs:
      - targets: ["bidder:8080"]
