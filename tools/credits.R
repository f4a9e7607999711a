# Credits the vendored crates, in the copy of the package that tools/release.sh
# makes.
source("tools/crates.R")
crates <- crates[!is.na(crates$source), ]
authors <- vapply(crates$authors, toString, "")
authors[authors == ""] <- paste("the", crates$name, "developers")[authors == ""]

dir.create("inst", showWarnings = FALSE)
writeLines(c(
  "src/rust/vendor.tar.xz holds these Rust crates, with their licence files.",
  sprintf(
    "\n%s %s\n  Authors: %s\n  Licence: %s\n  Source: %s",
    crates$name, crates$version, authors, crates$license, crates$repository
  )
), "inst/COPYRIGHTS")
cat(
  "Copyright: The ssbackfit authors. For the bundled Rust crates, see the file",
  "    COPYRIGHTS.",
  file = "DESCRIPTION", sep = "\n", append = TRUE
)
