scrape_configs:
  - job_name: coppice
    scrape_interval: 15s
    authorization:
      credentials_file: /run/secrets/coppice_token
    static_configs:
      - targets: [coppice:7452]
