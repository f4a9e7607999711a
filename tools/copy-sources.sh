#!/bin/sh
# Copies the package's sources, without build products, to a new directory.
set -eu
mkdir -p "$1"
tar -cf - --exclude=./build --exclude=./.git --exclude=./src/rust/target \
  --exclude='*.o' --exclude='*.so' --exclude='*.a' . | tar -xf - -C "$1"
