#!/bin/sh
# Run a command beside a network of hosts. Start it under `unshare`, whose namespaces hold and end all of it.
# The network has no way out. The command sits on its bridge, and host N has the address 192.0.2.N.
set -eu
[ $$ = 1 ] || { echo "this must be the first process of its own namespaces" >&2; exit 2; }
[ "$(ip -oneline address | wc -l)" = 0 ] || { echo "this needs a network namespace of its own" >&2; exit 2; }
mount -t tmpfs -o mode=755 none /run
mkdir /run/tmp
ip link set lo up
ip link add hub type bridge
ip address add 192.0.2.254/24 dev hub
ip link set hub up

export TMPDIR=/run/tmp MCQUEUE_HOSTS="client scheduler store worker1 worker2 worker3 stranger"
number=0
for host in $MCQUEUE_HOSTS; do
    number=$((number + 1))
    ip netns add "$host"
    ip link add "to-$host" master hub up type veth peer name eth0 netns "$host"
    ip -netns "$host" address add "192.0.2.$number/24" dev eth0
    ip -netns "$host" link set eth0 up
    ip -netns "$host" link set lo up
done
"$@"
