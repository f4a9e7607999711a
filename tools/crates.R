# A data frame of the locked crates, ours included, as cargo describes them.
crates <- jsonlite::fromJSON(system2(
  "cargo",
  "metadata --locked --format-version 1 --manifest-path src/rust/Cargo.toml",
  stdout = TRUE
))$packages
