#!/usr/bin/env bash
# Installs what `cargo xtask probe` needs on Debian 12. Run as root, or with sudo at hand.
# Debian's Rust comes with the source of `core`; rustup's toolchain stays first on PATH.
set -euo pipefail

"$(dirname "$0")/apt-install.sh" rustc-web cargo-web rust-web-src rust-web-clippy \
    llvm-22-dev libpolly-22-dev libzstd-dev zlib1g-dev g++
if ! bpf-linker --version 2>/dev/null | grep -qF 0.13.0; then
    # Debian's LLVM does the linker's work, so optimising the rest would gain nothing.
    PATH="/usr/lib/llvm-22/bin:$PATH" CARGO_PROFILE_DEV_DEBUG=false \
        cargo install --debug bpf-linker --version 0.13.0 --locked --no-default-features --features llvm-22
fi
