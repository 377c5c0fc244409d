# Of y under known_fit's model, with these columns and normal(0, 2) coefficients.
exact_evidence <- function(design, y) {
  root <- chol(1.5^2 * diag(length(y)) + 4 * tcrossprod(design))
  sum(stats::dnorm(backsolve(root, y, transpose = TRUE), log = TRUE)) - sum(log(diag(root)))
}

test_that("evidence, Bayes factors and model probabilities have their closed forms", {
  fit <- known_fit()
  smaller <- update(fit, y ~ 0 + x, seed = 1)
  truth <- c(exact_evidence(cbind(1, rows$x), rows$y), exact_evidence(cbind(rows$x), rows$y))
  bridge <- brms::bridge_sampler(fit)
  expect_lt(abs(bridge$logml - truth[1]), 0.02)
  expect_equal(bridgesampling::error_measures(bridge)$cv, bridge$mcse_logml)
  expect_lt(abs(brms::bayes_factor(fit, smaller, log = TRUE)$bf + diff(truth)), 0.03)
  chances <- brms::post_prob(fit, smaller)
  expect_lt(abs(log(chances[["smaller"]] / chances[["fit"]]) - diff(truth)), 0.03)
})

test_that("a flat prior is refused in R's words", {
  expect_error(brms::bridge_sampler(grouped_fit()), "no prior.*as_written = TRUE")
})

test_that("moment matching gives an outlier its exact predictive density", {
  far <- rbind(rows[1:12, ], data.frame(group = "a", x = 9, y = -8))
  fit <- update(known_fit(), newdata = far, seed = 1)
  design <- cbind(1, far$x)
  truth <- exact_evidence(design, far$y) - exact_evidence(design[-13, ], far$y[-13])
  plain <- suppressWarnings(brms::loo(fit))
  matched <- suppressWarnings(brms::loo(fit, moment_match = TRUE))
  expect_gt(abs(plain$pointwise[13, "elpd_loo"] - truth), 1.5)
  expect_lt(abs(matched$pointwise[13, "elpd_loo"] - truth), 0.75)
})

test_that("a pooled fit takes the worst verdict, whatever its parts' chains", {
  good <- chained_fit()
  expect_warning(bad <- update(good, max_evaluations = 60, refine = "auto", seed = 1))
  for (pooled in list(brms::combine_models(good, bad), brms::combine_models(bad, good, good))) {
    expect_equal(stanslr_verdict(pooled)$verdict, "unreliable")
    expect_output(print(pooled), "pooled.*Verdict: unreliable.*Fit [12]: ")
    expect_true(all(is.na(summary(pooled)$fixed$Rhat)))
  }
  slope <- function(fit) posterior::extract_variable(fit, "b_x")
  expect_equal(slope(pooled), c(slope(bad), slope(good), slope(good)))
  expect_error(refine_stanslr(pooled), "before pooling")
})

test_that("multiple imputation pools one posterior for each data set", {
  skip_without_command()
  imputed <- list(rows, transform(rows, y = y + 10))
  fit <- brm_multiple_stanslr(y ~ x, imputed, draws = 200, seed = 1, silent = 2)
  intercepts <- unname(colMeans(posterior::extract_variable_matrix(fit, "b_Intercept")))
  expect_lt(max(abs(intercepts - stats::coef(stats::lm(y ~ x, rows))[1] - c(0, 10))), 0.1)
  expect_equal(brms::ndraws(fit), 400)
  expect_output(print(fit), "Data: imputed.*2\\s+good.*Verdict: good")
  expect_length(unique(stanslr_verdict(fit)$seed), 2)
})
