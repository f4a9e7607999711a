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
