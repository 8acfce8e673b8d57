# Guards one folder, and shows it at http://localhost:7100/.
#   FOLDER=/srv/photos OWNER=1000:1000 docker compose -f deploy/compose.guard.yaml up --detach
# Put those in deploy/.env to have them for later commands too.

services:
  guard:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    # The same path as outside, so that the page's names and commands hold in both places.
    command: [guard, "${FOLDER:?set FOLDER to the whole path of the folder to guard}"]
    user: "${OWNER:?set OWNER to the user and group of the folder, as stat -c %u:%g prints them}"
    volumes:
      - type: bind
        source: "${FOLDER}"
        target: "${FOLDER}"
      - /tmp # mending much damage in a long file takes a working file about the damage's size
    # PAGE_ON=0.0.0.0 shows the page, and so the files' names, to the whole local network.
    ports: ["${PAGE_ON:-127.0.0.1}:7100:7100"]
    environment:
      TZ: "${TZ:-UTC}"
      ECCSTREAM_AT: "03:00"
      ECCSTREAM_METRICS: 0.0.0.0:7100
      ECCSTREAM_PAGE_HOST: "${PAGE_HOST:-}" # a name to reach it by, such as nas.local
      ECCSTREAM_ALLOW: 127.0.0.0/8,10.0.0.0/8,172.16.0.0/12,192.168.0.0/16
      ECCSTREAM_DRAIN_TIMEOUT: 45s
    stop_grace_period: 60s
    init: true
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
