coin <- "data { int k; } parameters { real<lower=0, upper=1> p; } model { k ~ binomial(10, p); }"

test_that("a Stan file gives draws that posterior and bayesplot accept, from any path", {
  skip_without_command()
  folder <- file.path(tempfile(), "it's a \"b\" $(c); -d")
  stan_file("k ~ binomial(10, p);", folder, "part.stan")
  code <- sub("k ~ binomial(10, p);", "\n#include part.stan\n", coin, fixed = TRUE)
  fit <- fit_stanslr(stan_file(code, folder, "-my 'coin'.stan"), list(k = 3), seed = 1)
  found <- posterior::summarise_draws(posterior::subset_draws(fit, "p"))
  expect_equal(as.numeric(c(found$q5, found$q95)), qbeta(c(0.05, 0.95), 4, 8), tolerance = 0.05)
  expect_equal(posterior::ndraws(posterior::as_draws_df(fit)), 4000)
  expect_s3_class(bayesplot::mcmc_intervals(fit, "p"), "ggplot")
  expect_output(print(fit), "q95.*Verdict: good")
  expect_true(validate_stanslr(fit, flags = "--sampler=embedded")$passed)
})

test_that("data arrive exactly, in every shape", {
  skip_without_command()
  path <- stan_file(c(
    "data { int n; vector[1] one; matrix[2, 3] m; array[2, 3, 2] real a; array[2] vector[2] l;",
    "  array[3] int f; array[2] int yes; vector[0] none; matrix[0, 2] flat; vector[3] odd;",
    "  matrix[2, 1] frame; }",
    "parameters { real z; } model { z ~ std_normal(); }",
    "generated quantities { real n_ = n; vector[1] one_ = one; matrix[2, 3] m_ = m;",
    "  array[2, 3, 2] real a_ = a; array[2] vector[2] l_ = l; array[3] int f_ = f;",
    "  array[2] int yes_ = yes; vector[3] odd_ = odd; matrix[2, 1] frame_ = frame; }"
  ))
  data <- list(
    n = 1e9, one = pi, m = matrix(1:6 / 7, 2), a = array(1:12, c(2, 3, 2)), l = list(1:2, 3:4),
    f = factor(c("b", "a", "b")), yes = c(TRUE, FALSE), none = numeric(), flat = matrix(0, 0, 2),
    odd = c(Inf, -Inf, NaN), frame = data.frame(u = 5:6), note = "unused"
  )
  fit <- fit_stanslr(path, data, draws = 2, seed = 1)
  first <- unclass(fit)[1, 1, ]
  got <- split(unname(first), variable_of(names(first)))
  sent <- list(
    n_ = 1e9, one_ = pi, m_ = 1:6 / 7, a_ = 1:12, l_ = c(1, 3, 2, 4), f_ = c(2, 1, 2), yes_ = 1:0,
    odd_ = data$odd, frame_ = 5:6
  )
  expect_equal(got[names(sent)], sent, tolerance = 1e-15)
  expect_equal(first[["a_[2,1,2]"]], data$a[2, 1, 2])
})

test_that("set.seed repeats a fit", {
  skip_without_command()
  path <- stan_file(coin)
  draw <- function(seed) {
    c(withr::with_seed(seed, fit_stanslr(path, list(k = 3), draws = 5, init = list(p = 0.5))))
  }
  first <- draw(1)
  expect_identical(draw(1), first)
  expect_false(identical(draw(2), first))
})

test_that("a cmdstanr model is fitted without compiling", {
  skip_without_command()
  skip_if_not_installed("cmdstanr")
  skip_if(is.null(cmdstanr::cmdstan_version(error_on_NA = FALSE)), "there is no CmdStan")
  included <- dirname(stan_file(coin, name = "coin.stan"))
  path <- stan_file("#include coin.stan")
  model <- cmdstanr::cmdstan_model(path, compile = FALSE, include_paths = included)
  fit <- fit_stanslr(model, list(k = 3), seed = 1)
  expect_equal(mean(posterior::extract_variable(fit, "p")), 1 / 3, tolerance = 0.05)
})

test_that("bad input gives an error that names it", {
  skip_without_command()
  path <- stan_file(coin)
  expect_error(fit_stanslr("absent.stan"), "no Stan file 'absent.stan'")
  expect_error(fit_stanslr(path, list(3)), "every element has a name")
  expect_error(fit_stanslr(path, list(k = NA)), "data\\$k holds NA")
  expect_error(fit_stanslr(path, list(j = 3)), "\\bk\\b")
  expect_error(fit_stanslr(path, list(k = 3), refine = "best"), "best")
  expect_error(fit_stanslr(stan_file("model { x ~ normal(0, 1); }")), "^[^/]*model\\.stan")
})
