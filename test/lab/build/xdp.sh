#!/bin/bash
# Runs inside the new root: builds the programs in xdp/.
set -euo pipefail
cd "$(dirname "$0")/xdp"
mkdir -p /lab/xdp
clang -O2 -g -Wall -Werror --target=bpf -idirafter /usr/include/x86_64-linux-gnu \
  -c -o /lab/xdp/by-port.o by-port.bpf.c
gcc -O2 -Wall -Werror -o /lab/xdp/xsk-echo xsk-echo.c -lxdp -lbpf
