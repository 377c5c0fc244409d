test_that("a regression has its closed-form posterior, under brms's names", {
  fit <- known_fit()
  design <- cbind(1, rows$x)
  covariance <- solve(crossprod(design) / 1.5^2 + diag(2) / 4)
  means <- drop(covariance %*% crossprod(design, rows$y)) / 1.5^2
  found <- brms::fixef(fit)
  expect_equal(rownames(found), c("Intercept", "x"))
  expect_lt(max(abs(found[, "Estimate"] - means) / sqrt(diag(covariance))), 0.15)
  expect_equal(unname(found[, "Est.Error"]), sqrt(diag(covariance)), tolerance = 0.1)
  expect_equal(brms::ndraws(fit), 4000)
})

test_that("brms's own methods work", {
  fit <- grouped_fit()
  expect_s3_class(fit, "brmsfit")
  expect_output(print(fit), "Data: rows.*sd\\(Intercept\\).*Method: .*Verdict: good")
  expect_true("r_group[c,Intercept]" %in% brms::variables(fit))
  expect_false(any(startsWith(brms::variables(fit), "z_")))
  expect_s3_class(brms::pp_check(fit, ndraws = 5), "ggplot")
  line <- brms::conditional_effects(fit, "x")$x
  expect_equal(unname(stats::coef(stats::lm(estimate__ ~ x, line))[2]), 2, tolerance = 0.15)
  residuals <- rows$y - colMeans(brms::posterior_predict(fit))
  expect_lt(stats::sd(residuals), 1.1)
  expect_gt(brms::hypothesis(fit, "x > 1")$hypothesis$Post.Prob, 0.99)
  by_loo <- suppressWarnings(brms::loo(fit))$estimates["elpd_loo", 1]
  folds <- rep(1:4, 16)
  by_folds <- suppressMessages(brms::kfold(fit, folds = folds, draws = 500, refine = "auto"))
  expect_equal(by_folds$estimates["elpd_kfold", 1], by_loo, tolerance = 0.1)
  expect_equal(attr(by_folds, "model_name"), "fit")
})

test_that("update gives the new model's posterior, and not the old one", {
  fit <- grouped_fit()
  firm <- update(fit, prior = brms::prior(normal(-3, 0.01), class = b), draws = 500, seed = 1)
  expect_equal(brms::fixef(firm)["x", "Estimate"], -3, tolerance = 0.01)
  half <- transform(rows[1:32, ], y = y + 100)
  moved <- update(firm, . ~ . - (1 | group), newdata = half, seed = 1)
  expect_equal(brms::fixef(moved)["x", "Estimate"], -3, tolerance = 0.01)
  expect_gt(brms::fixef(moved)["Intercept", "Estimate"], 95)
  expect_equal(c(stats::nobs(moved), brms::ndraws(moved)), c(32, 500))
  expect_output(print(moved), "Formula: y ~ x \n +Data: half")
})

test_that("a saved fit works and refits with stanslr in a process that has loaded nothing", {
  path <- withr::local_tempfile()
  saveRDS(grouped_fit(), path)
  found <- callr::r(function(path) {
    fit <- readRDS(path)
    refit <- update(fit, . ~ x, draws = 100)
    list(brms::fixef(fit), dim(brms::posterior_predict(fit)), utils::capture.output(print(refit)))
  }, list(path))
  expect_equal(found[[1]], brms::fixef(grouped_fit()))
  expect_equal(found[[2]], c(4000, 64))
  expect_match(found[[3]], "^Verdict: ", all = FALSE)
})

test_that("a doubt is one warning in brms's names, and kfold does not hide it", {
  skip_without_command()
  local_doubt(c("b[1]", "sd_1[2]", "z_1[2,3]", "L_1"))
  warnings <- capture_warnings(
    fit <- brm_stanslr(y ~ x + (x | group), rows, draws = 100, seed = 1, refine = FALSE)
  )
  named <- c("b_x", "sd_group__x", "r_group[c,x] (as z_1[2,3])", "cor_group__Intercept__x")
  expect_equal(stanslr_verdict(fit)$reasons[[1]]$parameters, named)
  expect_length(warnings, 1)
  expect_match(warnings, "approximate.*Too narrow: b_x, sd_group__x")
  expect_output(print(fit), "Too narrow: b_x")
  expect_warning(simple <- update(fit, . ~ x), class = "stanslr_doubt")
  expect_warning(suppressMessages(brms::kfold(simple, K = 2)), "doubts 2 of the refits")
})

test_that("an improper posterior is not called good", {
  skip_without_command()
  separated <- transform(rows, y = as.integer(x > 0))
  expect_warning(
    brm_stanslr(y ~ 0 + x, separated, brms::bernoulli(), draws = 100, seed = 1, refine = FALSE),
    class = "stanslr_doubt"
  )
})

test_that("one call checks a fit against NUTS", {
  expect_no_warning(
    check <- validate_stanslr(grouped_fit(), adapt_delta = 0.99, flags = "--sampler=embedded")
  )
  expect_true(check$passed)
  expect_true(all(c("b_x", "sd_group__Intercept") %in% check$errors$variable))
  expect_output(print(check), "^Passed")
})

test_that("brm's arguments for files, samplers and saved parameters are honoured", {
  skip_without_command()
  file <- withr::local_tempfile()
  stored <- function(formula, ...) brm_stanslr(formula, rows, file = file, draws = 50, ...)
  expect_message(first <- stored(y ~ x, chains = 2, backend = "cmdstanr"), "no use for chains")
  expect_equal(brms::fixef(stored(y ~ 1)), brms::fixef(first))
  expect_equal(brms::fixef(stored(y ~ x, file_refit = "on_change")), brms::fixef(first))
  all <- brms::save_pars(all = TRUE)
  changed <- stored(y ~ (1 | group), file_refit = "on_change", silent = 2, save_pars = all)
  expect_true("z_1[1,8]" %in% brms::variables(changed))
})

test_that("bad arguments are named before any fit", {
  local_command("exit 99")
  expect_error(brm_stanslr(y ~ x, rows, famly = "poisson"), "an argument 'famly'")
  expect_error(brm_stanslr(y ~ x, rows, draws = 0.5), "'draws' must be a whole number")
  expect_error(brm_stanslr(y ~ x, rows, file = "no/such/fit"), "folder .* does not exist")
  expect_error(stanslr_verdict(brm_stanslr(y ~ x, rows, empty = TRUE)), "not a whole fit")
})
