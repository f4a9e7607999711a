#!/bin/sh
# Installs R from Debian's packages; with --all also what the tests and vignettes
# need, and with --release or --site what those need besides. It says what it
# installs, and does nothing if all is there.
set -eu

sh tools/check-rust.sh >/dev/null

packages="r-base-dev r-cran-mass"
[ "${1:-}" != --release ] || packages="$packages devscripts"
[ "${1:-}" != --site ] || packages="$packages r-cran-pkgdown"
if [ -n "${1:-}" ]; then
  packages="$packages pandoc qpdf xz-utils"
  for name in aer broom callr car cardata data.table dbi emmeans future.apply gam ggeffects \
    ggplot2 haven insight jsonlite knitr lintr lme4 lmtest matrix mgcv mice mitools multcomp nlme \
    nnet parameters performance pscl purrr rmarkdown roxygen2 rpart rsqlite sandwich survey \
    survival testthat tibble utf8 withr; do
    packages="$packages r-cran-$name"
  done
  packages="$packages r-bioc-hsmmsinglecell r-bioc-summarizedexperiment"
fi

# An R package or a program that came from elsewhere counts as well.
r_packages=$(Rscript -e 'cat(tolower(.packages(TRUE)), sep = "\n")' 2>/dev/null || true)
missing=
for package in $packages; do
  case $package in
    r-cran-* | r-bioc-*) echo "$r_packages" | grep -qxF "${package#r-*-}" ;;
    r-base-dev) command -v R >/dev/null && command -v cc >/dev/null ;;
    devscripts) command -v checkbashisms >/dev/null ;;
    *) command -v "${package%-utils}" >/dev/null ;;
  esac || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

if ! command -v apt-get >/dev/null; then
  echo "Please install the equivalents of these Debian packages:$missing" >&2
  exit 1
fi
echo "Installing these Debian packages, and what they depend on:$missing"
as_root=
[ "$(id -u)" = 0 ] || as_root=sudo
$as_root apt-get update -qq
# shellcheck disable=SC2086 # The list is meant to split into words.
$as_root env DEBIAN_FRONTEND=noninteractive \
  apt-get install -y -qq --no-install-recommends $missing >/dev/null
