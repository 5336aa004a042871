#!/bin/sh
# Installs this checkout as a systemd service, on Debian or Raspberry Pi OS. Run it again to upgrade.
#   sudo deploy/install.sh server [HOST]            HOST is where devices and phones reach it
#   sudo deploy/install.sh edge [FILE [EXTRAS]]     FILE is the device's; EXTRAS such as brainflow,gpio
set -eu
source=$(cd "$(dirname "$0")/.." && pwd)
prefix=/opt/onsetwatch
fail() { echo "install.sh: $1" >&2; exit 1; }

role=${1:-}
case $role in
    server) user=onsetwatch extras=server ;;
    edge) user=onsetwatch-edge extras=${3:-serial,gpio} ;;
    *) fail "usage: install.sh server [HOST], or install.sh edge [FILE [EXTRAS]]" ;;
esac
state=/var/lib/$user
[ "$(id -u)" = 0 ] || fail "run it with sudo"
if [ "$role" = edge ] && [ ! -f "${2:-$state/device.toml}" ]; then
    fail "give the device's file; 'onsetwatch enroll device' or the web app writes it"
fi

apt-get update -qq
apt-get install -qq --yes python3-venv python3-dev gcc
# gpiozero drives a Pi's pins through lgpio, which Raspberry Pi OS packages.
if [ "$role" = edge ] && apt-cache show python3-lgpio >/dev/null 2>&1; then
    apt-get install -qq --yes python3-lgpio
fi
/usr/bin/python3 -m venv --system-site-packages "$prefix"
build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT
tar -C "$source" --exclude=.venv --exclude=.git --exclude='*.so' --exclude=build -c . | tar -C "$build" -x
grep -E '^[a-z]' "$source/requirements.lock" | sed 's/ *\\$//' >"$build/constraints.txt"
"$prefix/bin/pip" install --quiet --constraint "$build/constraints.txt" "${build}[$extras]"

id "$user" >/dev/null 2>&1 || useradd --system --home-dir "$state" --shell /usr/sbin/nologin "$user"
install -d -o "$user" -g "$user" -m 700 "$state"
if [ "$role" = edge ]; then
    for group in dialout gpio audio bluetooth; do
        if getent group "$group" >/dev/null; then usermod --append --groups "$group" "$user"; fi
    done
    [ -z "${2:-}" ] || install -o "$user" -g "$user" -m 600 "$2" "$state/device.toml"
else
    runuser -u "$user" -- "$prefix/bin/onsetwatch" init --data "$state" ${2:+--host "$2"}
fi

install -m 644 "$source/deploy/systemd/onsetwatch-$role.service" /etc/systemd/system/
systemctl daemon-reload
systemctl enable "onsetwatch-$role"
systemctl restart "onsetwatch-$role"
echo "onsetwatch-$role is running. Its log: sudo journalctl -u onsetwatch-$role"
if [ "$role" = server ] && [ -f "$state/setup-link" ]; then
    echo "To set it up, open $(cat "$state/setup-link")"
fi
