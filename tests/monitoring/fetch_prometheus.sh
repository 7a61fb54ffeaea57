#!/usr/bin/env bash
# Unpacks Debian's Prometheus into a folder. Installing the package would start it as a service.
set -euo pipefail
mkdir -p "$1"
cd "$1"
apt-get download prometheus
dpkg-deb --extract prometheus_*.deb .
# From Debian 13, promtool is a package of its own.
if [[ ! -e usr/bin/promtool ]]; then
    apt-get download promtool
    dpkg-deb --extract promtool_*.deb .
fi
rm -- *.deb
