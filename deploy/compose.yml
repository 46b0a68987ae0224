# export EDGETIDE_PAGE_PASSWORD=$(openssl rand -hex 16); echo $EDGETIDE_PAGE_PASSWORD
# docker compose --file deploy/compose.yml up --build
# The page is on http://127.0.0.1:9464 and Grafana on http://127.0.0.1:3000. The first incident comes in three minutes.
# The page takes that password with any user name. What the monitor has learned stays until `down --volumes`.
name: edgetide
x-edgetide: &edgetide
  build: {context: .., dockerfile: deploy/Dockerfile}
  restart: unless-stopped
  depends_on:
    kafka: {condition: service_healthy}

secrets:
  page-password: {environment: EDGETIDE_PAGE_PASSWORD}

volumes:
  kafka: {}
  monitor: {}

services:
  kafka:
    image: apache/kafka:4.1.1
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]  # the monitor's state is in a topic
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 10s
      timeout: 20s
      retries: 12

  monitor:
    <<: *edgetide
    command: run --brokers kafka:9092 --window 2s --public-url http://127.0.0.1:9464
    environment:
      EDGETIDE_PAGE_PASSWORD_FILE: /run/secrets/page-password
    secrets: [page-password]
    volumes: ["monitor:/var/lib/edgetide"]
    ports: ["127.0.0.1:9464:9464"]

  simulator:
    <<: *edgetide
    command: >-
      simulate --brokers kafka:9092 --window 2s --pace 1 --duration 1000000
      --anomaly scan@90/450 --anomaly outage@240/450 --anomaly flood@390/450

  prometheus:
    image: prom/prometheus:v2.53.0
    command: >-
      --config.file=/etc/prometheus/prometheus.yml --storage.tsdb.path=/prometheus
      --web.external-url=http://127.0.0.1:9090 --web.user-assets=/assets
    volumes: ["./prometheus:/etc/prometheus:ro", "../docs/runbook.md:/assets/runbook.txt:ro"]
    secrets: [page-password]
    ports: ["127.0.0.1:9090:9090"]

  alertmanager:
    image: prom/alertmanager:v0.27.0
    volumes: ["./prometheus/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro"]
    ports: ["127.0.0.1:9093:9093"]

  grafana:
    image: grafana/grafana:11.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/edgetide.json:/var/lib/grafana/dashboards/edgetide.json:ro
    ports: ["127.0.0.1:3000:3000"]
