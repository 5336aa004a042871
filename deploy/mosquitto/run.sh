#!/bin/sh
# Runs Mosquitto for an Onsetwatch server, and reloads it when a device is enrolled or revoked.
# It ends a Mosquitto that is frozen, so run it under something that starts it again.
# Usage: run.sh DATA_FOLDER PORT [ADDRESS]. Run it as the folder's owner.
set -eu
data=$1 port=$2 address=${3:-127.0.0.1}
here=$(cd "$(dirname "$0")" && pwd)
passwords=$data/broker/mosquitto.passwd
config=$data/broker/mosquitto.conf

if [ "$address" != 127.0.0.1 ] && [ ! -f "$data/tls/server.pem" ]; then
    echo "listening beyond loopback needs TLS: run 'onsetwatch init --host NAME' first" >&2
    exit 1
fi
umask 077
cp "$here/acl" "$data/broker/acl"
{
    cat "$here/mosquitto.conf"
    echo "user $(id -un 2>/dev/null || echo mosquitto)"
    echo "password_file $passwords"
    echo "acl_file $data/broker/acl"
    echo "persistence_location $data/broker/"
    echo "listener $port $address"
    if [ -f "$data/tls/server.pem" ]; then
        echo "certfile $data/tls/server.pem"
        echo "keyfile $data/tls/server.key"
    fi
} >"$config"

# After the exec below, this script's process id is Mosquitto's.
broker=$$
seen=$(cksum <"$passwords")
saved='' unsaved=0
while sleep 0.5 && kill -0 "$broker" 2>/dev/null; do
    now=$(cksum <"$passwords")
    [ "$now" = "$seen" ] || kill -HUP "$broker"
    seen=$now
    # It saves every second. After 30 s without, it is frozen: end it, to be started again.
    now=$(stat -c %Y "$data/broker/mosquitto.db" 2>/dev/null || true)
    if [ "$now" = "$saved" ]; then unsaved=$((unsaved + 1)); else unsaved=0; fi
    saved=$now
    [ "$unsaved" -lt 60 ] || kill -KILL "$broker"
done &
PATH=$PATH:/usr/sbin exec mosquitto -c "$config"
