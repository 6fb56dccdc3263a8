#!/bin/sh
# Start a worker with a thread for each core. Dask restarts it if it dies.
set -eu
folder=${1:?usage: worker.sh FOLDER ADDRESS [DASK OPTIONS]}
address=${2:?give the address at which the other hosts reach this one}
shift 2

exec dask worker --protocol tls --host "$address" --scheduler-file "$folder/scheduler.json" \
    --tls-ca-file "$folder/authority.pem" --tls-cert "$folder/member.pem" --tls-key "$folder/member.key" \
    --no-dashboard --dashboard-address 127.0.0.1:0 "$@"
