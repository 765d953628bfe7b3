#!/bin/sh
# Runs the script of stations_ip.grc with each of its interfaces in a network namespace of its own, and then a command.
# It needs root, and changes nothing outside itself. Station k is 10.77.0.k, and the base is 10.77.0.254.
#
#   sh stations_ip.sh ./stations_ip.py ip netns exec station1 ping 10.77.0.254
set -eu
if [ "${1:?name the script that grcc has made, and a command}" != --inside ]; then
    exec unshare --net --mount sh "$0" --inside "$@"
fi
script=$2
shift 2
mkdir -p /run/netns
mount -t tmpfs none /run/netns
ip link set lo up # for the feedback

"${PYTHON:-python3}" "$script" &
flowgraph=$!
trap 'kill $flowgraph' EXIT

for name in station1 station2 station3 station4 base0; do
    until ip link show "$name" >/dev/null 2>&1; do
        kill -0 $flowgraph
        sleep 0.2
    done
done
sleep 1 # the block sets the last one's MTU after it has made it
for pair in station1/1 station2/2 station3/3 station4/4 base0/254; do
    name=${pair%/*}
    ip netns add "$name"
    ip link set "$name" netns "$name"
    ip -n "$name" address add "10.77.0.${pair#*/}/24" dev "$name"
    ip -n "$name" link set "$name" up
done
"$@"
