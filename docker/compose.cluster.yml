# NATS and three nodes on one host, as in `make cluster-demo`. docs/scaling.md says how to spread them.
# Put the four passwords into docker/.env, then: docker compose -f docker/compose.cluster.yml up -d
name: ntripkit-cluster

x-hardened: &hardened
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-passwords: &passwords
  BASE_PASSWORD: ${BASE_PASSWORD:?set it in docker/.env}
  ROVER_PASSWORD: ${ROVER_PASSWORD:?set it in docker/.env}
  ADMIN_PASSWORD: ${ADMIN_PASSWORD:?set it in docker/.env}
  NATS_PASSWORD: ${NATS_PASSWORD:?set it in docker/.env}

x-node: &node
  <<: *hardened
  # Each node builds an image of its own name, from the same cached layers.
  build:
    context: ..
    dockerfile: docker/Dockerfile
    args:
      EXTRAS: cluster
  depends_on: [nats]
  volumes:
    - ./cluster:/etc/ntripkit:ro
    # One for all, so that a recording goes on in the same file when its base moves.
    - data:/var/lib/ntripkit
  tmpfs: [/tmp]
  ulimits:
    nofile: 131072
  stop_grace_period: 20s
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - from urllib.request import urlopen; urlopen("http://127.0.0.1:8080/healthz", timeout=4)
    interval: 30s
    timeout: 10s
    start_period: 20s

services:
  # Its port is not published, so only the nodes reach it.
  nats:
    <<: *hardened
    image: nats:2.10-alpine
    command:
      - nats-server
      - --jetstream
      - --store_dir=/data
      - --user=ntripkit
      - --pass=${NATS_PASSWORD:?set it in docker/.env}
    volumes:
      - nats:/data

  node1:
    <<: *node
    environment: { <<: *passwords, NODE: node1 }
    ports: ["2101:2101", "127.0.0.1:8080:8080"]

  node2:
    <<: *node
    environment: { <<: *passwords, NODE: node2 }
    ports: ["2102:2101", "127.0.0.1:8081:8080"]

  node3:
    <<: *node
    environment: { <<: *passwords, NODE: node3 }
    ports: ["2103:2101", "127.0.0.1:8082:8080"]

volumes:
  data:
  nats:
