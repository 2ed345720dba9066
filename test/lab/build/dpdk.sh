#!/bin/bash
# dpdk.sh FOLDER ROOT SUITE: unpacks whichever testpmd the suite has now, from the root's mirror.
# The folder also gets the suite's loader and libraries, since the root's may be too old for it.
set -euo pipefail
folder=$1 root=$2 suite=$3
work=$(mktemp -d "$folder.XXXXXX")
trap 'rm -rf "$work"' EXIT
cd "$work"

read -r _ mirror _ <"$root/etc/apt/sources.list"
cp "$root/usr/share/keyrings/debian-archive-keyring.gpg" keyring.gpg
echo "deb [arch=amd64 signed-by=$work/keyring.gpg] $mirror $suite main" >sources.list
mkdir -p lists/partial cache
options=(-o Dir::Etc::SourceList="$work/sources.list" -o Dir::Etc::SourceParts=/dev/null
  -o Dir::State::Lists="$work/lists" -o Dir::State::Status=/dev/null -o Dir::Cache="$work/cache"
  -o APT::Sandbox::User=root -o Acquire::Languages=none -o Acquire::Retries=3)
apt-get "${options[@]}" update --error-on=any

# The names of DPDK's libraries end in their ABI version, so they are found through dependencies.
# dpdk-dev has testpmd. It also depends on libdpdk-dev, which depends on every driver.
depends() { apt-cache "${options[@]}" depends --important "$@" | sed -n 's/^ *Depends: lib/lib/p'; }
libraries=$(depends dpdk-dev | grep -v -- '-dev$')
drivers=$(depends libdpdk-dev | grep -E '^librte-(net-gve|mempool-ring)-?[0-9]')
needed=$(apt-get "${options[@]}" install --simulate --no-install-recommends $libraries $drivers |
  awk '$1 == "Inst" { print $2 }')
apt-get "${options[@]}" download dpdk-dev $needed
for package in *.deb; do dpkg-deb -x "$package" files; done

mkdir -p image/{lib,drivers}
from=$work/files/usr/lib/x86_64-linux-gnu
cp files/usr/bin/dpdk-testpmd image/
cp "$from/ld-linux-x86-64.so.2" image/ld.so
for driver in net_gve mempool_ring; do
  cp "$(find "$from" -type f -name "librte_$driver.so.*")" "image/drivers/librte_$driver.so"
done

# With --list, the loader names the libraries that a file needs, and runs none of their code.
for file in image/dpdk-testpmd image/drivers/*; do
  image/ld.so --inhibit-cache --library-path "$from" --list "$file"
done | awk '$1 ~ /^lib/ { print $3 }' | sort -u | while read -r library; do
  [[ $library == "$from"/* ]] || { echo "No package of $suite gave $library." >&2 && exit 1; }
  cp "$library" image/lib/
done

dpkg-deb -f dpdk-dev_*.deb Version >image/version
# The folder appears whole or not at all. Another run of the lab may have made it meanwhile.
mv -T image "$folder" || test -e "$folder/version"
