test_that("every pair of features meets in a model, and keeps a fact", {
  for (peer in c(names(peer_facts), "survey", "survival", "emmeans")) {
    skip_if_not_installed(peer)
  }
  specs <- covering_specs()
  sizes <- utils::combn(lengths(features), 2, prod)
  expect_length(unique(c(feature_pairs(specs))), sum(sizes))
  # bench/generated.R checks more facts of more models.
  facts <- rep_len(names(all_facts), nrow(specs))
  for (k in seq_len(nrow(specs))) {
    shares <- check_generated(generated_model(specs[k, ], k), facts[k])
    expect_lte(max(shares), 1, label = toString(c(k, specs[k, ], names(which.max(shares)))))
  }
})

test_that("a protected fit that runs away gives one answer in any order of the rows", {
  spec <- data.frame(
    term = "curve", by = "ordered", second = "factor", family = "nb", weights = "zeros",
    offset = "formula", missing = "none", cluster = "survey", serial = "none", rule = "quadratic",
    storage = "memory", values = "heavy", signal = "usual"
  )
  skip_if_not_installed("survey")
  expect_lt(max(check_generated(generated_model(spec, 795), c("idle_rows", "order"))), 1)
})
