#!/usr/bin/env bash
# Installs what a Debian machine with Rust lacks, and says what it installs.
# Usage: setup.sh run|test
set -euo pipefail

target=thumbv7em-none-eabi
packages=()

need() {
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            packages+=("$package")
    done
}

has_target() { [ -d "$(rustc --print target-libdir --target "$target" 2>/dev/null)" ]; }
has_debian_sources() { [ -d "$(/usr/bin/rustc --print sysroot 2>/dev/null)/lib/rustlib/src/rust/library" ]; }

command -v cargo >/dev/null || {
    echo "setup: cargo is not on the PATH. Install Rust from https://rustup.rs, then try again." >&2
    exit 2
}
command -v cc >/dev/null || need gcc libc6-dev

if ! has_target && ! has_debian_sources && command -v rustup >/dev/null; then
    echo "setup: rustup target add $target" >&2
    timeout 45 rustup target add "$target" ||
        echo "setup: rustup could not add the target, so Debian's compiler builds the firmware" >&2
fi
has_target || need rustc-web cargo-web rust-web-src

if [ "${1:-run}" = test ]; then
    has_target || need rust-web-clippy
    command -v qemu-system-arm >/dev/null || need qemu-system-arm
    command -v llvm-mc >/dev/null || need llvm
    command -v sigrok-cli >/dev/null || need sigrok-cli
    command -v chromium >/dev/null || need chromium
    command -v openssl >/dev/null || need openssl
    if ! cargo fmt --version >/dev/null 2>&1 || ! cargo clippy --version >/dev/null 2>&1; then
        echo "setup: rustup component add rustfmt clippy" >&2
        rustup component add rustfmt clippy
    fi
fi

[ ${#packages[@]} -gt 0 ] || exit 0
command -v apt-get >/dev/null || {
    echo "setup: install your system's equivalents of these Debian packages: ${packages[*]}" >&2
    exit 2
}
sudo=$([ "$(id -u)" = 0 ] || echo sudo)
echo "setup: apt-get install ${packages[*]}" >&2
$sudo apt-get update -qq >&2
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}" >&2
