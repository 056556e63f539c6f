# Untested: the project's checks run without Docker. It assumes a homeserver container named
# "synapse" on a network named "matrix". In this folder:
#
#   docker compose run --rm redactd init --homeserver http://synapse:8008 --server-name example.com \
#     --listen 0.0.0.0:29330 --url http://redactd:29330
#   docker compose run --rm -T --entrypoint cat redactd registration.yaml   # give this to the homeserver
#   docker compose up -d

name: redactd

services:
  redactd:
    build:
      context: ..
      dockerfile: packaging/Dockerfile
    restart: unless-stopped
    # Reaps what a crashed private Postgres leaves behind.
    init: true
    stop_grace_period: 90s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    shm_size: 256m
    ports:
      # For the reverse proxy on this host.
      - 127.0.0.1:29330:29330
    networks: [matrix]
    volumes:
      - data:/data

networks:
  matrix:
    external: true

volumes:
  data:
