library(testthat)
library(ssbackfit)

test_check("ssbackfit")
