# The marginal likelihood, in the form that brms and bridgesampling compare.

bridge_sampler.stanslr_brmsfit <- function(samples, ..., as_written = FALSE, draws = NULL,
                                           seed = NULL, silent = 1) {
  stored <- if (brms::is.brmsfit(samples)) samples$criteria$marglik
  record <- saved_record(samples, "given a marginal likelihood")
  flags <- c(
    if (isTRUE(as_written)) "--as-written", count_flag("draws", draws, 1000),
    count_flag("seed", seed, 0)
  )
  if (!is.null(stored) && is.null(flags)) {
    return(stored)
  }
  found <- run_job(saved_job(record, flags), "evidence", silent)$report$log_evidence
  estimate <- list(logml = found$value, mcse_logml = found$standard_error, method = "stanslr")
  structure(estimate, class = c("stanslr_bridge", "bridge"))
}

bridge_sampler.stanslr_draws <- bridge_sampler.stanslr_brmsfit

error_measures.stanslr_bridge <- function(bridge_object, ...) {
  error <- bridge_object$mcse_logml
  list(re2 = error^2, cv = error, percentage = paste0(signif(100 * error, 2), "%"))
}

print.stanslr_bridge <- function(x, ...) {
  cat(sprintf("Log marginal likelihood: %.4f, with standard error %.2g\n", x$logml, x$mcse_logml))
  invisible(x)
}

summary.stanslr_bridge <- function(object, ...) object
