#!/bin/sh
# sudo onsetwatch-edge doctor: checks the installed device as the agent's own user. The agent is
# stopped meanwhile, since it has the headset, and started again however the check ends.
set -eu
[ "${1:-}" = doctor ] || { echo "usage: sudo onsetwatch-edge doctor [--no-sound]" >&2; exit 1; }
[ "$(id -u)" = 0 ] || { echo "onsetwatch-edge: run it with sudo" >&2; exit 1; }
cd /var/lib/onsetwatch-edge  # lgpio writes to the folder that it is started in
trap 'systemctl start onsetwatch-edge' EXIT
trap 'exit 130' HUP INT TERM
systemctl stop onsetwatch-edge
runuser -u onsetwatch-edge -- /opt/onsetwatch/bin/python -P -m edge_agent.upgrading.starter releases \
    "$@" --config device.toml
