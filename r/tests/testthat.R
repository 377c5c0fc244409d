library(testthat)
library(stanslr)

test_check("stanslr")
