# docker compose -f deploy/compose.yaml up --build --detach --scale worker=8
name: abpmct

x-abpmct: &abpmct
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  restart: always
  environment:
    ABPMCT_SCHEDULER: tls://scheduler:8786
    ABPMCT_TLS_DIR: /tls
    ABPMCT_STORE: /store
  depends_on:
    certificates:
      condition: service_completed_successfully

services:
  certificates:
    <<: *abpmct
    entrypoint: ["sh", "-c", "test -e /tls/cluster.key || abpmct certificates /tls"]
    restart: "no"
    depends_on: {}
    volumes: ["tls:/tls"]

  scheduler:
    <<: *abpmct
    command: ["scheduler", "--host", "scheduler"]
    volumes: ["tls:/tls:ro"]

  worker:
    <<: *abpmct
    command: ["worker", "--processes", "1"]
    volumes: ["tls:/tls:ro", "store:/store", "cache:/cache"]

  service:
    <<: *abpmct
    # Only the host's loopback. Put the TLS proxy of nginx.conf in front.
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["tls:/tls:ro", "store:/store", "data:/data"]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:8000/healthz")

volumes:
  tls:
  store:
  cache:
  data:
