#!/bin/sh
# Builds the algorithm and measures it. Exits 1 if an expectation fails.
# With `--cc tcp_gentle.c` it measures the module instead.
# It takes root, or the virtual kernel: `cwndlab kernel build`.
set -eu
cd "$(dirname "$0")"

clang -O2 -g -Wall -Werror -target bpf -c gentle.bpf.c -o gentle.bpf.o
# The algorithm never reads the clock, so the host's link need not wait for it.
"${CWNDLAB:-cwndlab}" run shallow-buffer.toml --speed max "$@"
