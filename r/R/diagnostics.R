# R-hat, effective sample sizes and Monte Carlo errors that mean what they say.
#
# For chains, posterior's own figures stand. The approximation's draws are independent however wrong
# it is, so they have no R-hat, and are worth only as much as the check that cleared them.

has_chains <- function(fit) !is_pooled(fit) && isTRUE(record_of(fit)$verdict$chains > 1)

effective_draws <- function(fit) record_of(fit)$verdict$effective_draws %||% NA_real_

# 'table' has a row a variable, and brms's or posterior's names for its columns.
with_honest_figures <- function(table, fit) {
  size <- effective_draws(fit)
  for (name in names(table)) {
    if (grepl("^rhat", name, ignore.case = TRUE)) table[[name]][] <- NA
    if (grepl("^ess_|_ESS$", name)) table[[name]][!is.na(table[[name]])] <- size
    if (grepl("^mcse", name, ignore.case = TRUE)) {
      table[[name]] <- table[[name]] * sqrt(record_of(fit)$verdict$draws / size)
    }
  }
  table
}

summary.stanslr_brmsfit <- function(object, ...) {
  result <- NextMethod()
  if (is.null(object$stanslr$verdict)) {
    return(result)
  }
  if (!has_chains(object)) {
    is_table <- function(part) is.data.frame(part) && "Estimate" %in% names(part)
    for (name in names(Filter(is_table, result))) {
      result[[name]] <- with_honest_figures(result[[name]], object)
    }
    if (length(result$random)) result$random <- lapply(result$random, with_honest_figures, object)
  }
  result$stanslr <- stanslr_verdict(object)
  class(result) <- c("stanslr_summary", class(result))
  result
}

print.stanslr_summary <- function(x, ...) {
  NextMethod()
  print(x$stanslr)
  invisible(x)
}

summarise_draws.stanslr_draws <- function(.x, ...) {
  table <- NextMethod()
  is_whole <- brms::is.brmsfit(.x) || !is.null(attr(.x, "stanslr"))
  if (!is_whole || has_chains(.x)) table else with_honest_figures(table, .x)
}

summarise_draws.stanslr_brmsfit <- summarise_draws.stanslr_draws

rhat.stanslr_brmsfit <- function(x, ...) {
  figures <- NextMethod()
  if (has_chains(x)) figures else figures * NA
}

neff_ratio.stanslr_brmsfit <- function(object, ...) {
  figures <- NextMethod()
  if (has_chains(object)) figures else 0 * figures + effective_draws(object) / brms::ndraws(object)
}

nuts_params.stanslr_brmsfit <- function(object, pars = NULL, ...) {
  chains <- lapply(object$fit@sim$samples, attr, "sampler_params")
  chain_parameters(chains, pars)
}

nuts_params.stanslr_draws <- function(object, pars = NULL, ...) {
  chain_parameters(record_of(object)$sampler_params, pars)
}

chain_parameters <- function(chains, pars) {
  if (!length(chains) || any(vapply(chains, is.null, TRUE))) {
    fail(
      "These draws do not all come from chains, so they have no divergences. ",
      "For chains, call refine_stanslr(fit, \"mcmc\")."
    )
  }
  brms::nuts_params(lapply(chains, function(chain) do.call(cbind, chain)), pars = pars)
}
