#!/bin/sh
# Builds the Rust library as src/libengine.a. Makevars runs this in src/, and on
# Windows passes the Rust target. The user's cargo settings apply throughout.
set -eu

PATH="$PATH:${CARGO_HOME:-${HOME:-}/.cargo}/bin"
target=${1:-}
set -- --release --locked --lib --package ssbackfit
[ -z "$target" ] || set -- "$@" --target "$target"

cd rust
if [ -f vendor.tar.xz ]; then
  # A release tarball builds offline, and writes nothing outside its own tree.
  tar -xf vendor.tar.xz
  if [ -z "${CARGO_HOME:-}" ] && [ -f "${HOME:-}/.cargo/config.toml" ]; then
    set -- "$@" --config "$HOME/.cargo/config.toml"
  fi
  set -- "$@" --offline \
    --config 'source.crates-io.replace-with="vendored"' \
    --config 'source.vendored.directory="vendor"'
  export CARGO_HOME="${CARGO_HOME:-$PWD/cargo-home}"
fi
# CRAN allows two jobs. It cannot be told from any other machine that installs
# a release tarball or runs a check, so those use two unless told otherwise.
if [ "${NOT_CRAN:-}" != true ] && { [ -f vendor.tar.xz ] || [ -n "${_R_CHECK_PACKAGE_NAME_:-}" ]; }; then
  export CARGO_BUILD_JOBS="${CARGO_BUILD_JOBS:-2}"
fi

if [ -n "$target" ]; then
  # Rust's GNU target links its build scripts against libgcc_eh, which Rtools
  # folds into libgcc. An empty archive satisfies the linker.
  mkdir -p target/stubs
  printf '!<arch>\n' >target/stubs/libgcc_eh.a
  export LIBRARY_PATH="${LIBRARY_PATH:+$LIBRARY_PATH;}$PWD/target/stubs"
fi

# Where the library lands depends on the user's settings, so cargo is asked.
echo "cargo build $*"
messages=$("${CARGO:-cargo}" build "$@" --message-format=json-render-diagnostics)
library=$(printf '%s\n' "$messages" |
  sed -n 's/.*"\([^"]*libssbackfit\.a\)".*/\1/p' | sed 's|\\\\|/|g' | tail -n 1)
cp "$library" ../libengine.a

if [ -f vendor.tar.xz ]; then
  rm -rf vendor cargo-home target
elif [ -n "${_R_CHECK_PACKAGE_NAME_:-}" ] && [ -d target ]; then
  # R CMD check reads the static libraries that it finds under src/.
  find target -name 'libssbackfit*.a' -exec rm -f {} +
fi
