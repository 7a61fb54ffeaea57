#!/usr/bin/env bash
# Builds the wheel, installs it without the development tools, and runs the demo away from the checkout.
set -euo pipefail
cd "$(dirname "$0")/.."
unset PYTHONPATH
away=$(mktemp -d)
trap 'rm -rf "$away"' EXIT
"${PYTHON:-python3}" -m venv "$away/venv"
"$away/venv/bin/pip" wheel --quiet --no-deps --wheel-dir "$away" .
"$away/venv/bin/pip" install --quiet --no-compile -c constraints.txt "$(echo "$away"/bidlift-*.whl)[train]"
cd "$away"
venv/bin/bidlift --version
venv/bin/bidlift demo --out demo
test -s demo/readout/readout.html
