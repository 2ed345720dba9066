#!/bin/bash
# ipxe.sh FOLDER ROOT SUITE: unpacks whichever iPXE the suite has now, from the root's mirror.
set -euo pipefail
folder=$1 root=$2 suite=$3
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

read -r _ mirror _ <"$root/etc/apt/sources.list"
cp "$root/usr/share/keyrings/debian-archive-keyring.gpg" keyring.gpg
echo "deb [arch=amd64 signed-by=$work/keyring.gpg] $mirror $suite main" >sources.list
mkdir -p lists/partial cache
apt() {
  apt-get -o Dir::Etc::SourceList="$work/sources.list" -o Dir::Etc::SourceParts=/dev/null \
    -o Dir::State::Lists="$work/lists" -o Dir::State::Status=/dev/null -o Dir::Cache="$work/cache" \
    -o APT::Sandbox::User=root -o Acquire::Languages=none -o Acquire::Retries=3 "$@"
}
apt update --error-on=any
apt download ipxe
dpkg-deb -x ipxe_*.deb files

mkdir -p "$folder"
dpkg-deb -f ipxe_*.deb Version >"$folder/version"
# Last, as it marks the folder as whole.
cp "$(find files -type f -name ipxe.lkrn)" "$folder/part"
mv "$folder/part" "$folder/ipxe.lkrn"
