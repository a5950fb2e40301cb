global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

# One job for each network, with a name that begins with "provisioner". List standbys too.
scrape_configs:
  - job_name: provisioner
    static_configs:
      - targets: ["127.0.0.1:8080"]
    # With TOKENS, a file that holds a read-only token:
    # authorization:
    #   credentials_file: provisioner.token
    # With TLS_CERT:
    # scheme: https
    # tls_config:
    #   ca_file: ca.pem
