#!/bin/sh
# Installs the Debian packages of the missing tools. With "image", those for buildah's way too.
set -eu

tools="promtool:prometheus prometheus-node-exporter:prometheus-node-exporter
       docker-compose:docker-compose kubectl:kubernetes-client systemd-analyze:systemd
       chromium:chromium"
[ "${1:-}" != image ] || tools="$tools buildah:buildah debootstrap:debootstrap ip:iproute2"

missing= services=
for tool in $tools; do
    command -v "${tool%:*}" >/dev/null && continue
    package=${tool#*:}
    missing="$missing $package"
    case $package in prometheus*) services="$services $package.service" ;; esac
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
    echo "Not root on Debian, so not installing:$missing" >&2
    exit 0
fi

# Debian starts a server as it installs it, on every address. A masked one cannot start.
if [ -n "$services" ] && command -v systemctl >/dev/null; then
    systemctl --quiet mask $services
    trap 'systemctl --quiet unmask $services; systemctl --quiet disable $services' EXIT
fi
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $missing >/dev/null
