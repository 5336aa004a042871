#!/bin/sh
# Runs Mosquitto for an Onsetwatch server, and reloads it when a device is enrolled or revoked.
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
while sleep 0.5 && kill -0 "$broker" 2>/dev/null; do
    now=$(cksum <"$passwords")
    [ "$now" = "$seen" ] || kill -HUP "$broker"
    seen=$now
done &
PATH=$PATH:/usr/sbin exec mosquitto -c "$config"
