#!/bin/sh
# Builds a source package that installs offline, in build/release, and checks it
# as CRAN would. The crates are vendored and credited there, and only there.
set -eu

rm -rf build/release
sh tools/copy-sources.sh build/release/ssbackfit
cd build/release/ssbackfit

cargo vendor --quiet --locked --manifest-path src/rust/Cargo.toml src/rust/vendor >/dev/null
Rscript tools/credits.R
(cd src/rust && tar -cJf vendor.tar.xz vendor && rm -rf vendor)

cd ..
export LC_ALL="${LC_ALL:-C.UTF-8}"
R CMD build ssbackfit
# Without the shared target directory, the check proves the offline build. The
# PDF manual needs LaTeX, and the remote checks need CRAN itself.
manual=--no-manual
if command -v pdflatex >/dev/null; then manual=; fi
env -u CARGO_TARGET_DIR -u NOT_CRAN \
  _R_CHECK_CRAN_INCOMING_REMOTE_="${_R_CHECK_CRAN_INCOMING_REMOTE_:-false}" \
  R CMD check --as-cran $manual ssbackfit_*.tar.gz
if grep -q '^Status:.*WARNING' ssbackfit.Rcheck/00check.log; then exit 1; fi
echo "The release is $(ls "$PWD"/ssbackfit_*.tar.gz)"
