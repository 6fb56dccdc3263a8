#!/bin/sh
# Start a worker with a thread for each core. Dask restarts it if it dies, but ends it if it loses the scheduler.
# Then this script tries for ten minutes to start another.
set -eu
folder=${1:?usage: worker.sh FOLDER ADDRESS [DASK OPTIONS]}
address=${2:?give the address at which the other hosts reach this one}
shift 2

trap 'kill $! 2>/dev/null; wait; exit 1' HUP INT TERM
deadline=0
while :; do
    began=$(date +%s)
    dask worker --protocol tls --host "$address" --scheduler-file "$folder/scheduler.json" \
        --tls-ca-file "$folder/authority.pem" --tls-cert "$folder/member.pem" --tls-key "$folder/member.key" \
        --no-dashboard --dashboard-address 127.0.0.1:0 "$@" &
    if wait $! || [ $(($(date +%s) - began)) -gt 120 ]; then # so it had joined
        deadline=$(($(date +%s) + 600))
    fi
    [ "$(date +%s)" -lt "$deadline" ] || exit 1
    sleep 1
done
