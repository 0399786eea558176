#!/usr/bin/env bash
# Writes the Python code and stubs of the API to DIRECTORY/treecast/v1.
# Usage: proto/generate.sh DIRECTORY, with the development tools on PATH. `make proto` does both.
set -euo pipefail
out=$1
proto=$(dirname "$0")

mkdir -p "$out/treecast/v1"
rm -f "$out"/treecast/v1/*_pb2*
python -m grpc_tools.protoc --proto_path="$proto" --python_out="$out" --mypy_out="quiet:$out" \
    "$proto"/treecast/v1/*.proto
python -m grpc_tools.protoc --proto_path="$proto" --grpc_python_out="$out" \
    --mypy_grpc_out="quiet,only_sync:$out" "$proto"/treecast/v1/*_service.proto
echo '"""The gRPC API, generated from proto/ by `make proto`. Do not edit."""' \
    >"$out/treecast/v1/__init__.py"
