#!/bin/sh
# Builds the algorithm and measures it. Exits 1 if an expectation fails. Needs root.
set -eu
cd "$(dirname "$0")"

clang -O2 -g -Wall -Werror -target bpf -c gentle.bpf.c -o gentle.bpf.o
# The algorithm never reads the clock, so the link need not wait for it.
"${CWNDLAB:-cwndlab}" run shallow-buffer.toml --speed max "$@"
