#!/bin/bash
# fetch.sh FOLDER: unpacks the headers and libraries of Debian testing's DPDK, from the machine's
# Debian mirror. It installs nothing, and needs no root. The folder also gets the suite's loader and
# C library, since the machine's may be too old. Older suites will not do: Debian 12's gve driver
# has no DQO, and Debian 13's crashes in DQO RX.
set -euo pipefail
folder=$1
work=$(mktemp -d "$folder.XXXXXX")
trap 'rm -rf "$work"' EXIT
cd "$work"

mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | awk '/\/debian\/$/ && !seen++')
[[ $mirror ]] || { echo "This machine's apt has no Debian mirror." >&2 && exit 1; }
keyring=/usr/share/keyrings/debian-archive-keyring.gpg
echo "deb [arch=amd64 signed-by=$keyring] $mirror testing main" >sources.list
mkdir -p lists/partial cache
options=(-o Dir::Etc::SourceList="$work/sources.list" -o Dir::Etc::SourceParts=/dev/null
  -o Dir::State::Lists="$work/lists" -o Dir::State::Status=/dev/null -o Dir::Cache="$work/cache"
  -o APT::Sandbox::User="$(id -un)" -o Acquire::Languages=none -o Acquire::Retries=3)
apt-get "${options[@]}" update --error-on=any

# The names of DPDK's libraries end in their ABI version, so they are found through dependencies.
drivers=$(apt-cache "${options[@]}" depends --important libdpdk-dev |
  grep -oE 'librte-(net-gve|mempool-ring)-?[0-9]+')
needed=$(apt-get "${options[@]}" install --simulate --no-install-recommends $drivers |
  awk '$1 == "Inst" { print $2 }')
apt-get "${options[@]}" download libdpdk-dev libbsd-dev $needed
for package in *.deb; do dpkg-deb -x "$package" files; done

mkdir -p image/{include,lib}
from=$work/files/usr/lib/x86_64-linux-gnu
cp -r files/usr/include/{dpdk,x86_64-linux-gnu/dpdk}/. image/include/
cp -r "$(find files/usr/include -type d -name bsd)" image/include/
cp "$from/ld-linux-x86-64.so.2" image/ld.so

# With --list, the loader names the libraries that a file needs, and runs none of their code.
for driver in net_gve mempool_ring; do
  file=$(find "$from" -maxdepth 1 -name "librte_$driver.so.*" | sort | sed -n 1p)
  echo "$file"
  image/ld.so --inhibit-cache --library-path "$from" --list "$file" | awk '$1 ~ /^lib/ { print $3 }'
done | sort -u | while read -r library; do
  [[ $library == "$from"/* ]] || { echo "No package of testing gave $library." >&2 && exit 1; }
  cp "$library" image/lib/
done

dpkg-deb -f libdpdk-dev_*.deb Version >image/version
# The folder appears whole or not at all.
mv -T image "$folder" || test -e "$folder/version"
