# Go on from a fit.

refine_stanslr <- function(fit, method = "auto", draws = NULL, seed = NULL, time_limit = NULL,
                           max_evaluations = NULL, threads = NULL, silent = 1) {
  record <- saved_record(fit, "refined")
  method <- match.arg(method, c("auto", "mcmc", "importance"))
  limits <- list(time_limit = time_limit, max_evaluations = max_evaluations, threads = threads)
  flags <- c(
    "--method", method, count_flag("draws", draws, 1), count_flag("seed", seed, 0),
    limit_flags(limits)
  )
  result <- run_job(saved_job(record, flags), "refine", silent)
  if (!brms::is.brmsfit(fit)) {
    return(new_draws(result))
  }
  fit <- with_draws(fit, result, record$rename)
  fit$criteria <- list()
  # Later refits, such as kfold's, must not stop where the first fit did.
  fit$stanslr$settings[c("time_limit", "max_evaluations")] <- list(time_limit, max_evaluations)
  if (!is.null(fit$file)) store(fit, fit$file)
  with_warning(fit)
}
