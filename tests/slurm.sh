#!/usr/bin/env bash
# Run the example on a real one-node Slurm, and check that its tables are those of a local run.
# It needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)

# In its own network, whose only interface is loopback, and its own process tree, which ends with it.
if [ "${1:-}" != inside ]; then
  exec unshare --net --uts --pid --fork --mount-proc --kill-child "$0" inside
fi
ip link set lo up
hostname localhost

scratch=$(mktemp -d)
chmod 755 "$scratch"
trap 'status=$?; [ $status = 0 ] || tail -n 40 "$scratch"/*.log; rm -rf "$scratch"; exit $status' EXIT
cd "$scratch"
mkdir state spool

head -c 1024 /dev/urandom >munge.key
chmod 600 munge.key
munged --force --key-file "$scratch/munge.key" --socket "$scratch/munge.socket" --pid-file "$scratch/munge.pid" \
  --log-file "$scratch/munge.log" --seed-file "$scratch/munge.seed"

export SLURM_CONF=$scratch/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=gpred
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$scratch/munge.socket
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
SlurmctldLogFile=$scratch/slurmctld.log
SlurmdLogFile=$scratch/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
# With no accounting database the executor polls squeue, which must remember finished jobs.
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF
slurmctld
slurmd
for _ in $(seq 60); do
  [ "$(sinfo --noheader --format %t 2>/dev/null)" = idle ] && break
  sleep 1
done

export PATH=$checkout/.venv/bin:$PATH
mkdir local cluster
(cd local && gpred init && gpred run study.yaml --cores 2) >local.log 2>&1
(cd cluster && gpred init && timeout 1500 gpred run study.yaml --slurm --slurm-status-command squeue \
  --slurm-no-account --seconds-between-status-checks 2) >cluster.log 2>&1

jobs=$(squeue --noheader --states COMPLETED | wc -l)
[ "$jobs" -ge 20 ]
(cd "$checkout" && python -m tests.tables "$scratch/local/results" "$scratch/cluster/results")
echo "$jobs Slurm jobs gave the tables of a local run."
