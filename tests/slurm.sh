#!/usr/bin/env bash
# Run the example on a real one-node Slurm, and check that its tables are those of a local run.
# It needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)

# In namespaces of its own: a network with only loopback, mounts, and processes that end with it.
if [ "${1:-}" != inside ]; then
  exec unshare --net --uts --mount --pid --fork --mount-proc --kill-child "$0" inside
fi
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # With 127.0.0.1 alone, the resolver holds that there is no IPv4.
hostname localhost

scratch=$(mktemp -d)
chmod 755 "$scratch"
trap 'status=$?; [ $status = 0 ] || find "$scratch" -name "*.log" -exec tail -n 25 {} +; rm -rf "$scratch"; exit $status' EXIT
cd "$scratch"
mkdir state spool

head -c 1024 /dev/urandom >munge.key
chmod 600 munge.key
munged --force --key-file "$scratch/munge.key" --socket "$scratch/munge.socket" --pid-file "$scratch/munge.pid" \
  --log-file "$scratch/munge.log" --seed-file "$scratch/munge.seed"

mount -t tmpfs none /etc/slurm  # Seen only in here.
cat >/etc/slurm/slurm.conf <<CONF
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
timeout 90 bash -c 'until [ "$(sinfo --noheader --format %t 2>/dev/null)" = idle ]; do sleep 1; done'

export PATH=$checkout/.venv/bin:$PATH
mkdir local cluster
(cd local && gpred init && gpred run study.yaml --cores 2) >local.log 2>&1
(cd cluster && gpred init && timeout 1500 gpred run study.yaml --slurm --slurm-status-command squeue \
  --slurm-no-account --seconds-between-status-checks 2) >cluster.log 2>&1

jobs=$(squeue --noheader --states COMPLETED | wc -l)
[ "$jobs" -ge 20 ]
(cd "$checkout" && python -m tests.tables "$scratch/local/results" "$scratch/cluster/results")
echo "$jobs Slurm jobs gave the tables of a local run."
