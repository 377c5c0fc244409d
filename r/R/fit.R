# Fit a Stan program.

fit_stanslr <- function(model, data = list(), draws = 4000, seed = NULL, refine = NULL,
                        init = NULL, flags = character(), silent = 1) {
  is_cmdstanr <- inherits(model, "CmdStanModel")
  path <- if (is_cmdstanr) model$stan_file() else model
  if (!is.character(path) || length(path) != 1) {
    fail("'model' must be the path of a Stan file, or a cmdstanr model that was made from one.")
  }
  if (!file.exists(path) || dir.exists(path)) fail("There is no Stan file '", path, "'.")
  folders <- normalizePath(c(if (is_cmdstanr) model$include_paths(), dirname(path)))
  code <- readLines(path, warn = FALSE, encoding = "UTF-8")
  settings <- list(draws = draws, seed = seed, refine = refine, init = init, flags = flags)
  job <- new_job(code, sub("\\.stan$", "", basename(path)), data, settings, folders)
  result <- run_job(job, silent = silent)
  record <- new_record(job, result)
  warn_unless_good(record$verdict)
  fit <- posterior::as_draws_array(posterior::as_draws_matrix(result$draws))
  structure(fit, stanslr = record, class = c("stanslr_draws", class(fit)))
}

print.stanslr_draws <- function(x, ...) {
  verdict <- attr(x, "stanslr")$verdict
  if (is.null(verdict)) {
    return(NextMethod())
  }
  print(posterior::summarise_draws(x, posterior::default_summary_measures()), ...)
  print(verdict)
  invisible(x)
}
