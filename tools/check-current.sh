#!/bin/sh
# Runs the tests that involve other packages on a current R with current peers, which it takes
# from conda-forge into build/.current. With --all it runs every test.
set -eu

if ! command -v micromamba >/dev/null; then
  echo "This needs micromamba. Get it with \`brew install micromamba\`, or as described at" >&2
  echo "https://mamba.readthedocs.io/en/latest/installation/micromamba-installation.html" >&2
  exit 1
fi
sh tools/check-rust.sh >/dev/null

packages="r-base=4.5"
for name in aer broom callr car cardata collapse data.table dharma emmeans future.apply gam \
  ggeffects ggplot2 haven insight lme4 lmtest marginaleffects mass mgcv mice mitml mitools \
  multcomp nlme nnet parameters performance pscl purrr rsqlite sandwich survey survival testthat \
  utf8 withr; do
  packages="$packages r-$name"
done

# A hidden directory, since lintr lists all other files in build/ for each one that it reads.
place=$PWD/build/.current
if [ "$(cat "$place/packages" 2>/dev/null)" != "$packages" ]; then
  rm -rf "$place"
  # shellcheck disable=SC2086 # The list is meant to split into words.
  micromamba create --yes --quiet --prefix "$place/env" --override-channels -c conda-forge $packages
  echo "$packages" >"$place/packages"
fi

# The other R's libraries and compiled files must stay out of this one's.
unset R_LIBS R_LIBS_USER R_HOME MAKEFLAGS
export NOT_CRAN=true LC_ALL="${LC_ALL:-C.UTF-8}"
rm -rf "$place/ssbackfit"
sh tools/copy-sources.sh "$place/ssbackfit"
cd "$place/ssbackfit"
in_current() { micromamba run --prefix "$place/env" "$@"; }
in_current R CMD INSTALL .

cd tests
if [ "${1:-}" != --all ]; then
  grep -L -E 'skip_if_not_installed|survival::|local_package' testthat/test-*.R | xargs rm
fi
in_current Rscript testthat.R
