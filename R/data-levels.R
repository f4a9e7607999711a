# Factor levels that are one category typed in two ways.

# Text without its case, spacing and, if utf8 is installed, Unicode form.
level_keys <- function(levels) {
  text <- iconv(enc2utf8(as.character(levels)), "UTF-8", "UTF-8", sub = "byte")
  if (anyNA(iconv(text, "UTF-8", "ASCII")) && requireNamespace("utf8", quietly = TRUE)) {
    text <- utf8::utf8_normalize(text, map_case = TRUE)
  }
  tolower(gsub("[[:space:]\u00a0\u2000-\u200b\u202f\u3000\ufeff]", "", text))
}

warn_if_alike <- function(values, name) {
  if (!is.factor(values) && !is.character(values)) {
    return(invisible())
  }
  levels <- distinct_text(if (is.factor(values)) levels(values) else c(values))
  keys <- level_keys(levels)
  repeated <- anyDuplicated(keys)
  if (repeated > 0) {
    alike <- enc2utf8(levels[keys == keys[repeated]])
    # Spelled out, since the levels may look the same on the screen.
    shown <- iconv(encodeString(alike), "UTF-8", "ASCII", sub = "Unicode")
    warn(
      "`", name, "` has the levels ", listing(shown, "\""), ", which differ only in case, ",
      "spacing or Unicode form. They are fitted as separate categories. If they are one, ",
      "recode them, say with trimws() or tolower().",
      kind = "levels"
    )
  }
}
