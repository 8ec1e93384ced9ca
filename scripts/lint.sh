#!/usr/bin/env bash
# Every static check: style, types, layers, the schemas, and stubs that match them.
set -euo pipefail
cd "$(dirname "$0")/.."
ruff check .
ruff format --check .
mypy
lint-imports
buf lint proto
for released in tests/released/*/protocol.binpb; do buf breaking proto --against "$released"; done

fresh=$(mktemp -d)
trap 'rm -rf "$fresh"' EXIT
scripts/stubs.sh "$fresh"
diff --recursive --exclude __pycache__ "$fresh/gossipopt/v1" gossipopt/v1 ||
  { echo "The stubs are stale; run make stubs." >&2; exit 1; }
