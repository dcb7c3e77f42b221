#!/usr/bin/env bash
# Install gpred as a user would, into a clean environment outside the checkout, and run the example.
# Usage: tests/installation.sh [wheel|git]. The second installs the last commit.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

if [ "${1:-wheel}" = git ]; then
  source="git+file://$checkout"
else
  # By way of the source archive, which so is checked too.
  "$checkout/.venv/bin/python" -m build --outdir dist "$checkout" >build.log 2>&1 || { cat build.log; exit 1; }
  source=$(echo dist/*.whl)
fi
python3 -m venv environment
environment/bin/pip install --quiet --constraint "$checkout/envs/constraints.txt" "$source" >pip.log 2>&1 || { cat pip.log; exit 1; }

environment/bin/gpred init
environment/bin/gpred run study.yaml --cores 2 >run.log 2>&1 || { cat run.log; exit 1; }
grep -q "Best model" results/report.html
echo "gpred installed from the ${1:-wheel} runs the example."
