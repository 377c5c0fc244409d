skip_without_command <- function() {
  if (nzchar(Sys.getenv("STANSLR_REQUIRE_COMMAND"))) stanslr_command()
  tryCatch(stanslr_command(), error = function(e) testthat::skip("there is no stanslr command"))
}

rows <- withr::with_seed(1, {
  group <- factor(rep(letters[1:8], each = 8))
  x <- stats::rnorm(64)
  data.frame(group, x, y = 1 + 2 * x + stats::rnorm(8)[group] + stats::rnorm(64))
})

# A function that makes its fit when first called, and then keeps it.
once <- function(fit) {
  function() {
    skip_without_command()
    fit
  }
}

grouped_fit <- once(brm_stanslr(y ~ x + (1 | group), rows, seed = 1, refine = "auto"))
chained_fit <- once(refine_stanslr(grouped_fit(), "mcmc"))
# Its posterior is normal.
known_fit <- once(brm_stanslr(
  y ~ 0 + Intercept + x, rows, stats::gaussian(),
  brms::prior(normal(0, 2), class = b) + brms::prior(constant(1.5), class = sigma),
  seed = 1
))

stan_file <- function(code, folder = tempfile(), name = "model.stan") {
  dir.create(folder, showWarnings = FALSE, recursive = TRUE)
  writeLines(code, file.path(folder, name))
  file.path(folder, name)
}

# A shell script in the command's place.
local_command <- function(script, frame = parent.frame()) {
  testthat::skip_on_os("windows")
  path <- stan_file(c("#!/bin/sh", script), name = "stanslr")
  Sys.chmod(path, "755")
  withr::local_options(stanslr.command = path, .local_envir = frame)
  path
}

# The real command runs, and is then made to doubt these parameters.
local_doubt <- function(parameters, frame = parent.frame()) {
  run <- run_command
  doubting <- function(arguments, folder, progress) {
    result <- run(arguments, folder, progress)
    file <- arguments[match("--verdict", arguments) + 1]
    report <- jsonlite::read_json(file)
    text <- paste0("Too narrow: ", toString(parameters), ".")
    report$verdict <- "approximate"
    report$reasons <- list(list(verdict = "approximate", parameters = parameters, message = text))
    jsonlite::write_json(report, file, auto_unbox = TRUE)
    replace(result, "warnings", paste("brms:", text))
  }
  testthat::local_mocked_bindings(run_command = doubting, .env = frame)
}
