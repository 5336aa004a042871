#!/bin/sh
# Installs this checkout as a systemd service, on Debian or Raspberry Pi OS. Run it again to upgrade.
#   sudo deploy/install.sh server [HOST]            HOST is where devices and phones reach it
#   sudo deploy/install.sh edge [FILE [EXTRAS]]     FILE is the device's; its headset's driver is
#                                                   installed, and EXTRAS such as brainflow,lsl
set -eu
source=$(cd "$(dirname "$0")/.." && pwd)
prefix=/opt/onsetwatch
fail() { echo "install.sh: $1" >&2; exit 1; }
device_id() {
    /usr/bin/python3 -c 'import sys, tomllib
print(tomllib.loads(open(sys.argv[1], encoding="utf-8-sig").read())["device_id"])' "$1" 2>/dev/null || true
}
# shellcheck source=deploy/native.sh
. "$source/deploy/native.sh"
# shellcheck source=deploy/bluetooth.sh
. "$source/deploy/bluetooth.sh"

role=${1:-}
case $role in
    server) user=onsetwatch extras=server ;;
    edge) user=onsetwatch-edge extras=serial,gpio${3:+,$3} ;;
    *) fail "usage: install.sh server [HOST], or install.sh edge [FILE [EXTRAS]]" ;;
esac
state=/var/lib/$user
[ "$(id -u)" = 0 ] || fail "run it with sudo"
if [ "$role" = edge ]; then
    device_file=$(realpath -m "${2:-$state/device.toml}")
    [ -f "$device_file" ] || fail "give the device's file; the web app writes it, under Settings"
fi
cd /  # the services' users may not be able to read the folder that this was started in
umask 022

need_packages python3-venv python3-dev gcc
if [ "$role" = edge ]; then
    need_packages alsa-utils
    # gpiozero drives a Pi's pins through lgpio, which has no wheel from Python 3.13 on.
    if apt-cache show python3-lgpio >/dev/null 2>&1; then need_packages python3-lgpio; fi
    kind=$(/usr/bin/python3 -c 'import sys, tomllib
print(tomllib.loads(open(sys.argv[1], encoding="utf-8-sig").read())["source"]["kind"])' "$device_file" 2>/dev/null) ||
        fail "$device_file is not a device's file: it must be TOML, with a [source] and its kind"
    case $kind in brainflow | lsl) extras=$extras,$kind ;; esac
fi
/usr/bin/python3 -m venv --system-site-packages "$prefix"
# What was installed before is upgraded with the rest.
for pair in brainflow:brainflow pylsl:lsl psycopg:postgres distributed:dask mne:formats uvicorn:server; do
    if is_installed "${pair%:*}"; then extras=$extras,${pair#*:}; fi
done
wants() { case ,$extras, in *,$1,*) true ;; *) false ;; esac }

build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT
tar -C "$source" --exclude=.venv --exclude=./env --exclude=.git --exclude='*.so' --exclude=build -c . | tar -C "$build" -x
grep -E '^[a-z]' "$source/requirements.lock" | sed 's/ *\\$//' >"$build/constraints.txt"
if has_own_brainflow; then
    echo "Keeping the BrainFlow that was built on this machine."
    extras=$(echo "$extras" | sed 's/,brainflow//g')
fi
brainflow=$(sed -n 's/^brainflow==\([0-9.]*\).*/\1/p' "$build/constraints.txt")
# Before anything is replaced, so that a build which fails leaves an agent that runs.
if wants brainflow; then build_brainflow "$brainflow" "$build/brainflow"; fi
"$prefix/bin/pip" install --quiet --constraint "$build/constraints.txt" "${build}[$extras]"
if wants brainflow; then place_brainflow "$brainflow"; fi
if wants lsl; then place_liblsl "$build/liblsl"; fi

id "$user" >/dev/null 2>&1 || useradd --system --home-dir "$state" --shell /usr/sbin/nologin "$user"
install -d -o "$user" -g "$user" -m 700 "$state"
install -m 755 "$source/deploy/commands/onsetwatch-$role.sh" "/usr/local/sbin/onsetwatch-$role"
if [ "$role" = edge ]; then
    for group in dialout gpio audio bluetooth; do
        if getent group "$group" >/dev/null; then usermod --append --groups "$group" "$user"; fi
    done
    if [ "$kind" = brainflow ]; then unblock_bluetooth /sys/class/rfkill; fi
    # This also mends a device whose release from the server has broken since it was kept.
    runuser -u "$user" -- rm -f "$state"/releases/on-*/kept
    # Under a new name it takes over its folder, so that the agent hands on or deletes what is there.
    old_folder=$state/$(device_id "$state/device.toml")-state
    new_folder=$state/$(device_id "$device_file")-state
    if [ -d "$old_folder" ] && [ ! -e "$new_folder" ]; then
        systemctl stop onsetwatch-edge || true
        mv "$old_folder" "$new_folder"
    fi
    [ "$device_file" = "$state/device.toml" ] ||
        install -o "$user" -g "$user" -m 600 "$device_file" "$state/device.toml"
else
    /usr/local/sbin/onsetwatch-server init ${2:+--host "$2"} >/dev/null
    install -m 644 "$source/deploy/systemd/onsetwatch-awake.service" /etc/systemd/system/
fi

install -m 644 "$source/deploy/systemd/onsetwatch-$role.service" /etc/systemd/system/
systemctl daemon-reload
systemctl enable --quiet "onsetwatch-$role"
sync  # or pulling the plug in the next half minute would leave empty files
# Both roles run the same code, so on a machine that has both, the other is restarted too.
for other in server edge; do
    if [ "$other" != "$role" ] && systemctl is-active --quiet "onsetwatch-$other"; then
        systemctl restart "onsetwatch-$other" || echo "onsetwatch-$other does not start; upgrade it too" >&2
    fi
done
if ! systemctl restart "onsetwatch-$role"; then
    journalctl --unit "onsetwatch-$role" --lines 8 --output cat --no-pager >&2
    fail "onsetwatch-$role does not start; the end of its log is above"
fi
echo "onsetwatch-$role is running. Its log: sudo journalctl -u onsetwatch-$role"
if [ "$role" = server ] && [ -f "$state/setup-link" ]; then
    echo "To set it up, open $(cat "$state/setup-link")"
fi
