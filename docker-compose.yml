# Every role as a container around one Valkey, fed by simulated PMUs and scraped by Prometheus.
# It has no default secrets, and publishes ports on loopback only. See docs/operations.md.
name: faultlocus

x-site: &site /app/faultlocus/simulators/millbrook/site.yaml

x-hardened: &hardened
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: json-file, options: {max-size: 10m, max-file: "3"}}

x-role: &role
  <<: *hardened
  build: .
  read_only: true
  tmpfs: [/tmp]
  stop_grace_period: 20s
  depends_on: {redis: {condition: service_healthy}}
  environment: &redis-url
    FAULTLOCUS_REDIS_URL: redis://:${FAULTLOCUS_REDIS_PASSWORD:?set it as docs/operations.md shows}@redis:6379/0

x-worker: &worker
  <<: *role
  healthcheck: {disable: true}  # the API's check covers the workers

services:
  redis:
    <<: *hardened
    image: valkey/valkey:8-alpine
    user: valkey
    read_only: true
    environment:
      REDISCLI_AUTH: ${FAULTLOCUS_REDIS_PASSWORD:?set it as docs/operations.md shows}
    # The password goes in through standard input, as a command line is open to every user of the host.
    command:
      - sh
      - -c
      - |
        exec valkey-server - <<SETTINGS
        requirepass $$REDISCLI_AUTH
        appendonly yes
        appendfsync no
        save ""
        SETTINGS
    healthcheck: {test: [CMD-SHELL, valkey-cli ping | grep -q PONG], interval: 2s, retries: 30}
    volumes: ["redis:/data"]
    networks: [roles]

  # Only holds the network that ingest and the simulator share, so that either can restart without cutting off the other.
  # The demo's site file looks for its PMUs on loopback.
  field:
    <<: *hardened
    build: .
    read_only: true
    init: true
    entrypoint: [sleep, infinity]
    healthcheck: {disable: true}
    networks: [roles, field]

  ingest:
    <<: *worker
    command: [serve, *site, --role, ingest, --data-dir, /data]
    volumes: ["ingest:/data"]
    network_mode: service:field
    deploy: {replicas: 2}

  trigger:
    <<: *worker
    command: [serve, *site, --role, trigger]
    networks: [roles]
    deploy: {replicas: 2}

  locator:
    <<: *worker
    command: [serve, *site, --role, locator]
    networks: [roles]
    deploy: {replicas: 2}

  advisor:
    <<: *worker
    command: [serve, *site, --role, advisor]
    networks: [roles]

  api:
    <<: *role
    command: [serve, *site, --role, api, --data-dir, /data, --host, 0.0.0.0, --allow-host, api]
    environment:
      <<: *redis-url
      FAULTLOCUS_READ_TOKEN: ${FAULTLOCUS_READ_TOKEN:?set it as docs/operations.md shows}
      FAULTLOCUS_OPERATE_TOKEN: ${FAULTLOCUS_OPERATE_TOKEN:?set it as docs/operations.md shows}
    volumes: ["archive:/data"]
    networks: [roles, office]
    ports: ["127.0.0.1:8000:8000"]

  simulator:
    <<: *hardened
    build: .
    read_only: true
    tmpfs: [/tmp]
    command: [simulate, *site, --live]
    healthcheck: {disable: true}
    network_mode: service:field

  prometheus:
    <<: *hardened
    image: prom/prometheus:v3.5.0
    volumes: ["./config/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    secrets: [read-token]
    networks: [office]
    ports: ["127.0.0.1:9090:9090"]

networks:
  roles: {internal: true}
  field: {}
  office: {}

secrets:
  read-token: {environment: FAULTLOCUS_READ_TOKEN}

volumes:
  redis: {}
  ingest: {}
  archive: {}
  prometheus: {}
