# Prometheus and Grafana for a controller on this machine:
#
#   GRAFANA_PASSWORD=... docker compose up -d      then open http://127.0.0.1:3000 as admin
#
# Both share the host's network, to reach a controller on loopback, and listen on loopback only.
name: provisioner-monitoring

services:
  prometheus:
    image: prom/prometheus:v2.53.4
    network_mode: host
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
      - --web.listen-address=127.0.0.1:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:11.6.0
    network_mode: host
    restart: unless-stopped
    depends_on: [prometheus]
    # The password is checked here: compose would demand a required variable for `down` too.
    entrypoint:
      - /bin/sh
      - -c
      - |
        case "$$GF_SECURITY_ADMIN_PASSWORD" in
          admin) ;;
          *[![:space:]]*) exec /run.sh ;;
        esac
        echo "Grafana needs a password other than admin: set GRAFANA_PASSWORD, and run up again" >&2
        exit 1
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/business.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  prometheus:
  grafana:
