#!/usr/bin/env bash
# Every static check: style, types, layers, the schemas, and stubs that match them.
set -euo pipefail
cd "$(dirname "$0")/.."
ruff check .
ruff format --check .
mypy
lint-imports
buf lint proto
buf breaking proto --against tests/released/0.1.0/protocol.binpb

fresh=$(mktemp -d)
trap 'rm -rf "$fresh"' EXIT
scripts/stubs.sh "$fresh"
diff --recursive --exclude __pycache__ "$fresh/gossipopt/v1" gossipopt/v1 ||
  { echo "The stubs are stale; run make stubs." >&2; exit 1; }
