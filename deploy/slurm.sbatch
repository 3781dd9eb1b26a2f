#!/bin/bash
# One study on a Ray cluster that lasts as long as this allocation. To resume, submit it again.
#
#   sbatch --nodes=8 deploy/slurm.sbatch study.toml [options of runbridge run]
#
# Submit it from an environment that has runbridge and that every node sees.
#SBATCH --job-name=runbridge
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=08:00:00
#SBATCH --no-kill
#SBATCH --requeue
set -euo pipefail

head=$SLURMD_NODENAME  # this script runs on the first node
RAY_AUTH_TOKEN=${RAY_AUTH_TOKEN:-$(python -c 'import secrets; print(secrets.token_hex(32))')}
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
export RAY_GRAFANA_HOST=DISABLED RAY_PROMETHEUS_HOST=DISABLED

scratch=$(mktemp -d /tmp/ray-XXXXXX)  # short, since it holds sockets
declare -A started  # by node

# Ray and srun call an ordinary stop an error, so their logs are shown only if they ended early.
stop() {
  if ! kill "${started[$1]}" 2>/dev/null; then
    echo "Ray ended early on $1. The end of its log:" >&2
    tail -n 15 "$scratch/$1.log" >&2
  fi
}
stop_all() {
  local steps=()
  for node in "${!started[@]}"; do
    [[ $node == "$head" ]] || { stop "$node" && steps+=("${started[$node]}"); }
  done
  ((${#steps[@]} == 0)) || wait "${steps[@]}" || true
  stop "$head"
  wait
  rm -rf "$scratch"
}
trap stop_all EXIT

# This is `ray start --head` without its probes of cloud addresses. One CPU is left for the driver.
python -m runbridge.deploy.head --block --port="${RAY_PORT:-6379}" --temp-dir="$scratch" \
  --num-cpus=$((SLURM_CPUS_ON_NODE > 1 ? SLURM_CPUS_ON_NODE - 1 : 1)) &>"$scratch/$head.log" &
started[$head]=$!

# Ray writes this file once the head is up.
for _ in {1..300}; do
  [[ -s $scratch/ray_current_cluster ]] && break
  kill -0 "${started[$head]}" 2>/dev/null
  sleep 1
done
address=$(<"$scratch/ray_current_cluster")

# A step for each node, so that losing one leaves the others at work.
for node in $(scontrol show hostnames "$SLURM_JOB_NODELIST"); do
  [[ $node == "$head" ]] && continue
  # shellcheck disable=SC2016
  srun --nodes=1 --ntasks=1 --nodelist="$node" --cpu-bind=none \
    bash -c 'exec ray start --block --address="$0" --num-cpus="$SLURM_CPUS_ON_NODE"' "$address" \
    &>"$scratch/$node.log" &
  started[$node]=$!
done

runbridge run "$@" --address "$address"
