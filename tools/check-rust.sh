#!/bin/sh
# Stops the installation with a plain message unless a recent Rust is present.
# Runs in the package's top directory.
set -eu

# rustup's own directory is often missing from the PATH of RStudio and R.app.
PATH="$PATH:${CARGO_HOME:-${HOME:-}/.cargo}/bin"
needed=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' src/rust/Cargo.toml)

fail() {
  cat >&2 <<EOF

ssbackfit cannot be built: $1
It needs Rust $needed or later, with cargo. Install Rust with rustup
(https://www.rust-lang.org/tools/install), or run "rustup update", and try again.

EOF
  exit 1
}

cargo_version=$("${CARGO:-cargo}" --version 2>/dev/null) || fail "cargo was not found."
rustc_version=$("${RUSTC:-rustc}" --version 2>/dev/null) || fail "rustc was not found."
found=$(echo "$rustc_version" | cut -d' ' -f2)
oldest=$(printf '%s\n' "$needed" "$found" | sort -t. -k1,1n -k2,2n | head -n 1)
[ "$oldest" = "$needed" ] || fail "Rust $found is too old."

echo "using $cargo_version"
echo "using $rustc_version"
