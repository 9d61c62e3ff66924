# Put the three passwords into docker/.env, then: docker compose -f docker/compose.yml up -d
name: ntripkit

services:
  caster:
    image: ntripkit
    build:
      context: ..
      dockerfile: docker/Dockerfile
    restart: unless-stopped
    ports:
      - "2101:2101"
      - "127.0.0.1:8080:8080"
    environment:
      BASE_PASSWORD: ${BASE_PASSWORD:?set it in docker/.env}
      ROVER_PASSWORD: ${ROVER_PASSWORD:?set it in docker/.env}
      ADMIN_PASSWORD: ${ADMIN_PASSWORD:?set it in docker/.env}
    volumes:
      # The folder, as a mounted file would not follow an editor's rename.
      - ./config:/etc/ntripkit:ro
      - data:/var/lib/ntripkit
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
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
    logging:
      driver: local

volumes:
  data:
