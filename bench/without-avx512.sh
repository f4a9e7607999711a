#!/bin/sh
# Runs Rscript with these arguments, on a processor that seems to lack AVX-512.
set -eu

if grep -qw avx512f /proc/cpuinfo; then
  mkdir -p build
  cc -O2 -shared -fPIC -o build/without-avx512.so bench/without-avx512.c
  export LD_PRELOAD="$PWD/build/without-avx512.so" R_NO_SEGV_HANDLER=1
fi
exec Rscript "$@"
