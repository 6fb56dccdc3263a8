#!/bin/sh
# Run a command beside a SLURM of one node. Start it under `unshare`, whose namespaces hold and end all of it.
set -eu
[ $$ = 1 ] || { echo "this must be the first process of its own namespaces" >&2; exit 2; }
[ "$(ip -oneline address | wc -l)" = 0 ] || { echo "this needs a network namespace of its own" >&2; exit 2; }
ip link set lo up
ip address add 127.0.0.2/8 dev lo # SLURM looks names up only where there is an address besides 127.0.0.1
hostname localhost
mount -t tmpfs -o mode=755 none /run
mkdir /run/munge /run/state /run/spool /run/tmp

mungekey --create --keyfile /run/munge/key
munged --key-file /run/munge/key --log-file /run/munge/log --seed-file /run/munge/seed

export SLURM_CONF=/run/slurm.conf TMPDIR=/run/tmp MCQUEUE_SLURM=1
cat > $SLURM_CONF <<CONFIG
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
StateSaveLocation=/run/state
SlurmdSpoolDir=/run/spool
SlurmctldLogFile=/run/slurmctld.log
SlurmdLogFile=/run/slurmd.log
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=all Nodes=localhost Default=YES State=UP
CONFIG
slurmctld
slurmd

"$@"
