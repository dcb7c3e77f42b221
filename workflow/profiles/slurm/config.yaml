# gpred run study.yaml --slurm, or snakemake --profile workflow/profiles/slurm.
# Each rule asks for its own threads, memory and time, and for twice as much on each retry.
# Name your partition and account with --default-resources slurm_partition=... slurm_account=...
executor: slurm
jobs: 100
retries: 2
latency-wait: 60
# The first poll would otherwise wait 40 seconds, which is longer than most of these jobs.
slurm-init-seconds-before-status-checks: 5
