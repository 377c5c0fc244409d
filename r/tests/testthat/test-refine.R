test_that("a stopped fit is read from its file and finished, with advice in R's words", {
  skip_without_command()
  file <- withr::local_tempfile()
  stored <- function() {
    brm_stanslr(y ~ x, rows, file = file, draws = 400, seed = 1, max_evaluations = 60, threads = 1)
  }
  expect_warning(stored(), "Call\\s+refine_stanslr\\(fit\\)")
  expect_warning(stopped <- stored(), class = "stanslr_doubt")
  expect_lte(stanslr_verdict(stopped)$n_gradients, 60)
  expect_true(all(is.na(summary(stopped)$fixed[c("Rhat", "Bulk_ESS")])))
  expect_error(brms::bridge_sampler(stopped), "could be wrong")
  finished <- refine_stanslr(stopped, time_limit = 3600)
  expect_equal(stanslr_verdict(finished)$verdict, "good")
  expect_equal(brms::ndraws(finished), 400)
  least_squares <- summary(stats::lm(y ~ x, rows))$coefficients
  expect_lt(max(abs(brms::fixef(finished)[, 1] - least_squares[, 1]) / least_squares[, 2]), 0.3)
  expect_equal(brms::fixef(expect_no_warning(stored())), brms::fixef(finished))
})

test_that("an earlier fit is handed over as the start, and is not kept", {
  earlier <- grouped_fit()
  expect_identical(new_job("", "m", list(), list(init = earlier, flags = "", draws = 1))$inits,
                   earlier$stanslr$saved)
  again <- update(earlier, newdata = rows[-1, ], init = earlier, draws = 400, seed = 2)
  expect_equal(brms::fixef(again)["x", 1], brms::fixef(earlier)["x", 1], tolerance = 0.05)
  expect_null(again$stanslr$settings$init)
})

test_that("chains stay chains, with their divergences", {
  fit <- chained_fit()
  expect_gte(brms::nchains(fit), 8)
  expect_equal(brms::ndraws(fit), 4000)
  slope <- posterior::extract_variable_matrix(fit, "b_x")
  expect_equal(summary(fit)$fixed["x", "Rhat"], posterior::rhat(slope))
  expect_equal(brms::rhat(fit)[["b_x"]], posterior::rhat(slope))
  transitions <- brms::nuts_params(fit)
  expect_equal(sum(transitions$Parameter == "divergent__"), 4000)
  withr::local_pdf(NULL)
  expect_no_error(suppressMessages(print(bayesplot::mcmc_trace(fit, "b_x", np = transitions))))
  expect_no_error(suppressWarnings(brms::mcmc_plot(fit, type = "nuts_divergence")))
  expect_output(stanslr_methods(fit), "Hamiltonian.*R-hat\\s+was.*Salimans")
})

test_that("each divergence stays with its draw", {
  report <- list(
    verdict = "good", method = "mcmc", method_detail = "", methods_text = "", draws = 7, seed = 1,
    chains = list(starts = list(0, 4), length = 3, divergent = list(1, 3, 6))
  )
  fit <- new_draws(list(report = report, draws = cbind(a = 1:7)))
  transitions <- brms::nuts_params(fit, "divergent__")
  expect_equal(c(fit), c(1:3, 5:7))
  expect_equal(c(fit)[transitions$Value == 1], c(2, 7))
})

test_that("the approximation's draws have no Rhat, and are worth less than their number", {
  fit <- known_fit()
  size <- stanslr_verdict(fit)$effective_draws
  expect_lt(size, 4000)
  table <- summary(fit, mc_se = TRUE)$fixed
  expect_equal(table$Rhat, c(NA_real_, NA_real_))
  expect_equal(table$Bulk_ESS, c(size, size))
  expect_equal(table$MCSE, table$Est.Error / sqrt(size), tolerance = 0.25)
  expect_true(all(is.na(c(brms::rhat(fit), posterior::summarise_draws(fit)$rhat))))
  expect_equal(brms::neff_ratio(fit)[["b_x"]], size / 4000)
  expect_error(brms::nuts_params(fit), "refine_stanslr")
})
