# The whole system on one machine: docker compose -f deploy/compose.yaml up --build
#
#   dashboard localhost:8080    Kafka localhost:9092    Prometheus localhost:9090    Grafana localhost:3000
#
# Every port is published on loopback only, because nothing here asks for a password to read.

name: countstream

services:
  countstream:
    build:
      context: ..
      dockerfile: deploy/docker/Dockerfile
    image: countstream:1.2.0
    environment:
      COUNTSTREAM_KAFKA: kafka:19092
      COUNTSTREAM_ALLOWED_HOSTS: countstream # the name by which Prometheus asks
      COUNTSTREAM_TIMEZONE: ${COUNTSTREAM_TIMEZONE:-}
      COUNTSTREAM_HOLIDAYS: ${COUNTSTREAM_HOLIDAYS:-}
      COUNTSTREAM_TOKEN: ${COUNTSTREAM_TOKEN:-} # to mark hours: seen from the container, a browser is not local
      COUNTSTREAM_NOTIFY: ${COUNTSTREAM_NOTIFY:-}
      COUNTSTREAM_DASHBOARD_URL: http://localhost:8080 # for the links in notices
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["state:/var/lib/countstream"]
    tmpfs: ["/tmp:mode=1777"]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    depends_on:
      kafka: { condition: service_healthy }
    stop_grace_period: 1m
    restart: unless-stopped

  kafka:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INSIDE://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://localhost:9092,INSIDE://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false" # the daemon creates its topics, some of them compacted
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-cluster.sh, cluster-id, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      start_period: 1m
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true" # as a viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/countstream.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasources.yaml:/etc/grafana/provisioning/datasources/countstream.yaml:ro
      - ./grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/countstream.yaml:ro
      - ./grafana/countstream.json:/etc/grafana/dashboards/countstream.json:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]
    restart: unless-stopped

volumes:
  state:
  kafka:
  prometheus:
  grafana:
