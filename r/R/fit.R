# Fit a Stan program.

fit_stanslr <- function(model, data = list(), draws = 4000, seed = NULL, refine = NULL,
                        init = NULL, flags = character(), silent = 1, time_limit = NULL,
                        max_evaluations = NULL, threads = NULL) {
  is_cmdstanr <- inherits(model, "CmdStanModel")
  path <- if (is_cmdstanr) model$stan_file() else model
  if (!is.character(path) || length(path) != 1) {
    fail("'model' must be the path of a Stan file, or a cmdstanr model that was made from one.")
  }
  if (!file.exists(path) || dir.exists(path)) fail("There is no Stan file '", path, "'.")
  folders <- normalizePath(c(if (is_cmdstanr) model$include_paths(), dirname(path)))
  code <- readLines(path, warn = FALSE, encoding = "UTF-8")
  settings <- list(
    draws = draws, seed = seed, refine = refine, init = init, flags = flags,
    time_limit = time_limit, max_evaluations = max_evaluations, threads = threads
  )
  job <- new_job(code, sub("\\.stan$", "", basename(path)), data, settings, folders)
  new_draws(run_job(job, silent = silent))
}

new_draws <- function(result) {
  record <- new_record(result)
  warn_unless_good(record$verdict)
  draws <- result$draws[record$rows, , drop = FALSE]
  chains <- record$verdict$chains
  fit <- posterior::as_draws_array(
    array(draws, c(nrow(draws) / chains, chains, ncol(draws)), list(NULL, NULL, colnames(draws)))
  )
  structure(fit, stanslr = record, class = c("stanslr_draws", class(fit)))
}

print.stanslr_draws <- function(x, ...) {
  verdict <- attr(x, "stanslr")$verdict
  if (is.null(verdict)) {
    return(NextMethod())
  }
  print(posterior::summarise_draws(x), ...)
  print(verdict)
  invisible(x)
}
