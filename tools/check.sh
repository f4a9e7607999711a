#!/bin/sh
# Builds the source package, vignettes included, and runs R CMD check on it,
# which runs the examples and the R tests. A warning counts as a failure.
set -eu

top=$PWD
rm -rf build/check
mkdir -p build/check
# R CMD build copies its whole directory before it reads .Rbuildignore.
sh tools/copy-sources.sh build/check/ssbackfit
cd build/check
export NOT_CRAN=true LC_ALL="${LC_ALL:-C.UTF-8}"
R CMD build ssbackfit
status=0
# The vignettes have just been run by the build.
R CMD check --no-manual --no-vignettes ssbackfit_*.tar.gz || status=$?

sed -n 's/^\[ FAIL \([0-9]*\) .* SKIP \([0-9]*\) | PASS \([0-9]*\) \]/testthat: \3 passed, \1 failed, \2 skipped/p' \
  ssbackfit.Rcheck/tests/testthat.Rout* | tail -n 1
if [ $status != 0 ] || grep -q '^Status:.*WARNING' ssbackfit.Rcheck/00check.log; then
  echo "R CMD check failed. See ${PWD#"$top"/}/ssbackfit.Rcheck." >&2
  exit 1
fi
