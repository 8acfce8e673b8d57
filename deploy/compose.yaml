# localhost:8080 -> wrap -> protected link -> unwrap -> a web server, watched by Prometheus.

x-restricted: &restricted
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-eccstream: &eccstream
  <<: *restricted
  build:
    context: ..
    dockerfile: deploy/Dockerfile

x-daemon: &daemon
  <<: *eccstream
  stop_grace_period: 15s # the drain takes up to 8 s
  environment:
    ECCSTREAM_METRICS: 0.0.0.0:7100
    ECCSTREAM_ALLOW: 127.0.0.0/8,10.0.0.0/8,172.16.0.0/12,192.168.0.0/16

services:
  wrap:
    <<: *daemon
    command: [wrap, --listen, "0.0.0.0:8080", --connect, "unwrap:7000"]
    ports: ["127.0.0.1:8080:8080"]
    depends_on: [unwrap]

  unwrap:
    <<: *daemon
    command: [unwrap, --listen, "0.0.0.0:7000", --connect, "sample:8000"]
    depends_on: [sample]

  # Put your own service here. This one serves the manual with the image's Python.
  sample:
    <<: *eccstream
    entrypoint: [python3, -m, http.server]
    command: [--directory, /srv, "8000"]
    volumes: ["../docs:/srv:ro"]
    init: true # as PID 1, http.server would ignore SIGTERM
    healthcheck:
      disable: true

  prometheus:
    <<: *restricted
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./monitoring:/etc/prometheus:ro", "prometheus:/prometheus"]

volumes:
  prometheus:
