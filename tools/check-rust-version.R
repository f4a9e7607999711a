# Fails if a locked crate needs a newer Rust than the package asks for, or if
# the manifest, DESCRIPTION and the README ask for different ones.
source("tools/crates.R")
declared <- crates$rust_version[crates$name == "ssbackfit"]
crates <- crates[!is.na(crates$rust_version), ]
newer <- numeric_version(crates$rust_version) > paste0(declared, ".0")
if (any(newer)) {
  stop("These crates need a Rust newer than ", declared, ": ", toString(crates$name[newer]))
}
for (file in c("DESCRIPTION", "README.md")) {
  if (!any(grepl(declared, readLines(file), fixed = TRUE))) {
    stop(file, " does not ask for Rust ", declared)
  }
}
