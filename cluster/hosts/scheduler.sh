#!/bin/sh
# Start a scheduler that speaks TLS only. Its HTTP port has no TLS, so that stays on loopback.
set -eu
folder=${1:?usage: scheduler.sh FOLDER ADDRESS [DASK OPTIONS]}
address=${2:?give the address at which the other hosts reach this one}
shift 2

exec dask scheduler --protocol tls --host "$address" --scheduler-file "$folder/scheduler.json" \
    --tls-ca-file "$folder/authority.pem" --tls-cert "$folder/member.pem" --tls-key "$folder/member.key" \
    --no-dashboard --dashboard-address 127.0.0.1:8787 "$@"
