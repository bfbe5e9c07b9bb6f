# Kafka, a collector, and an agent that follows this machine's nginx log:
#   export CACHEPRINT_TOKEN=$(openssl rand -hex 32)
#   CACHE_SIZE=10GB docker compose -f deploy/docker/compose.yaml up --build
# The dashboard is at http://127.0.0.1:9380, with the token as the password.
name: cacheprint

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_NUM_PARTITIONS: 8
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data

  # Both programs wait for a broker that is not up yet.
  collector:
    build: {context: ../.., dockerfile: deploy/docker/Dockerfile, target: collector}
    restart: unless-stopped
    depends_on: [kafka]
    command:
      - collect
      - --data-dir=/var/lib/cacheprint
      - --listen=0.0.0.0:9380
      - --input=kafka://kafka:9092/cacheprint
    environment:
      CACHEPRINT_LISTEN_TOKEN: ${CACHEPRINT_TOKEN:?required}
    ports:
      - 127.0.0.1:9380:9380
    volumes:
      - collector:/var/lib/cacheprint
    cap_drop: [ALL]
    security_opt: [no-new-privileges:true]

  agent:
    build: {context: ../.., dockerfile: deploy/docker/Dockerfile, target: agent}
    restart: unless-stopped
    depends_on: [kafka]
    command:
      - --input=/logs/${LOG_NAME:-access.log}
      - --from-start
      - --output=kafka://kafka:9092/cacheprint
      - --server=${SERVER:-edge1}
      - --pop=${POP:-home}
      - --cache-size=${CACHE_SIZE:-10GB}
    # The directory and not the file, so that it sees the log being rotated.
    volumes:
      - ${LOG_DIR:-/var/log/nginx}:/logs:ro
      - agent:/var/lib/cacheprint-agent
    # 4 is adm, which reads logs on Debian and Ubuntu.
    group_add: ["${LOG_GROUP:-4}"]
    mem_limit: 512m
    cap_drop: [ALL]
    security_opt: [no-new-privileges:true]

volumes:
  kafka:
  collector:
  agent:
