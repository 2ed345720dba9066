#!/bin/bash
# Runs inside the new root, on the kernel's sources in /lab/linux: builds the programs that its
# driver selftests call. The tests themselves run from there, as they are.
set -euo pipefail
here=$(dirname "$(realpath "$0")")
cd /lab/linux

# The ynl generator climbs until it finds this file, and never ends without one.
touch MAINTAINERS
make -j"$(nproc)" -C tools/net/ynl GENS='ethtool netdev' RSTS= libynl.a

cd tools/testing/selftests
ynl=/lab/linux/tools/net/ynl
build() { gcc -O2 -D_GNU_SOURCE= -I. -I$ynl/{lib,generated} -o "$1" "$1.c" "${@:2}"; }
build net/lib/csum "$here/slow-clock.c"
build net/lib/gro
build net/lib/xdp_helper
build drivers/net/napi_id_helper
build drivers/net/hw/toeplitz "$here/slow-clock.c" $ynl/libynl.a
for program in net/lib/*.bpf.c; do
  clang -O2 -g --target=bpf -idirafter /usr/include/x86_64-linux-gnu \
    -c -o "${program%.c}.o" "$program"
done

# Guests cannot write here, and would compile these again for every test.
python3 -m compileall -q {.,drivers}/net/lib/py drivers/net/hw/lib/py $ynl/pyynl
