#!/bin/sh
# Installs what the clients and their tests need, on Debian. Elsewhere it says which tests will be skipped.
set -eu
cd "$(dirname "$0")"

PACKAGES="mosquitto mosquitto-clients openssl cmake make gcc g++ pkg-config libzmq3-dev libmsgpack-dev
          libmosquitto-dev octave default-jre-headless libjeromq-java gnuradio libnss-wrapper"

have() { command -v "$1" >/dev/null 2>&1; }

wanted_packages() {
    for package in $PACKAGES; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || printf ' %s' "$package"
    done
    # Node often comes from elsewhere, and Debian's would displace it.
    have node || printf ' nodejs'
    have npm || printf ' npm'
}

install_packages() {
    packages=$(wanted_packages)
    [ -n "$packages" ] || return 0
    as_root=
    if [ "$(id -u)" != 0 ]; then
        as_root=sudo
        if ! have sudo || ! sudo true; then
            echo "Not root. For all the clients' tests, run as root: apt-get install$packages" >&2
            return 0
        fi
    fi
    echo "Installing$packages" >&2
    $as_root apt-get update -qq
    # shellcheck disable=SC2086
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $packages
}

install_node_modules() {
    have npm || return 0
    installed=typescript/node_modules/.installed-lock
    cmp -s typescript/package-lock.json "$installed" && return 0
    # The packages ship their binaries, so none of their install scripts is needed.
    (cd typescript && npm ci --ignore-scripts --no-audit --no-fund)
    cp typescript/package-lock.json "$installed"
}

skipping() { echo "The tests of $1 will be skipped: they need $2." >&2; }

if have apt-get && have dpkg-query; then
    install_packages
fi
install_node_modules

PATH=$PATH:/usr/sbin
have mosquitto || skipping MQTT Mosquitto
{ have cmake && have c++ && pkg-config --exists libzmq libmosquitto &&
    { pkg-config --exists msgpack-c || pkg-config --exists msgpack; }; } 2>/dev/null ||
    skipping "the C client" "CMake, C and C++ compilers, pkg-config, libzmq, libmosquitto and msgpack-c"
{ have node && have npm; } || skipping "the TypeScript client" "Node and npm"
{ have octave-cli && [ -e "${JEROMQ_JAR:-/usr/share/java/jeromq.jar}" ]; } ||
    skipping "the MATLAB client" "Octave with Java, and JeroMQ (name its jar in JEROMQ_JAR)"
pkg-config --exists nss_wrapper 2>/dev/null || skipping "host names" nss_wrapper
have grcc || skipping "the GNU Radio flowgraph" "GNU Radio 3.10"
