# Several fits as one: brms's combine_models(), and multiple imputation.

brm_multiple_stanslr <- function(formula, data, ..., seed = NA, combine = TRUE) {
  given <- named_as_in_brm(list(...))
  if (!isTRUE(is.na(seed))) withr::local_seed(as.numeric(whole_number("seed", seed, 0)))
  own <- default_settings
  own[intersect(names(own), names(given))] <- given[intersect(names(own), names(given))]
  for_all <- given[names(given) %in% c("data2", "silent", "file", "file_refit", "file_compress")]
  data_name <- substr(deparse1(substitute(data)), 1, 50)
  # brms writes the model from the first data set, and then calls update() on it for each.
  first <- fit_formula(
    c(given[!names(given) %in% c(names(own), "file")], empty = TRUE), own,
    function(arguments) {
      arguments <- c(list(formula = formula, data = data, chains = 0, silent = 2), arguments)
      brms::do_call(brms::brm_multiple, arguments)
    }
  )
  arguments <- list(data = data, fit = first, combine = combine)
  fits <- withCallingHandlers(
    brms::do_call(brms::brm_multiple, c(arguments, for_all)),
    stanslr_doubt = function(doubt) if (combine) tryInvokeRestart("muffleWarning")
  )
  if (!combine) {
    return(fits)
  }
  attr(fits$data, "data_name") <- data_name
  class(fits) <- union("stanslr_brmsfit", class(fits))
  with_warning(fits)
}

# brms pools only chains of one length, and fits differ in how many they have. It passes each fit
# through restructure() first, so there each becomes a single chain.
restructure.stanslr_brmsfit <- function(x, ...) {
  is_pooling <- identical(sys.function(sys.parent()), brms::combine_models)
  x <- NextMethod()
  if (is_pooling && !is.null(x$stanslr$verdict) && !is_pooled(x)) {
    x$fit <- as_one_chain(x$fit, x$stanslr$verdict)
  }
  x
}

# The first chain of each fit holds that fit's verdict, and pooling keeps every chain's settings.
pooled_verdicts <- function(fit) {
  if (!brms::is.brmsfit(fit) || !isS4(fit$fit)) {
    return(list())
  }
  firsts <- Filter(function(settings) (settings$chain_id %||% 1) == 1, fit$fit@stan_args)
  lapply(firsts, function(settings) settings$verdict)
}

is_pooled <- function(fit) length(pooled_verdicts(fit)) > 1

worst_verdict <- function(verdicts) {
  own <- Filter(Negate(is.null), verdicts)
  grades <- c("good", "approximate", "unreliable")
  each <- function(name, type) vapply(own, function(verdict) verdict[[name]], type)
  given <- table(factor(each("verdict", ""), grades))
  reasons <- Map(function(verdict, number) {
    lapply(verdict$reasons, function(reason) {
      replace(reason, "message", paste0("Fit ", number, ": ", reason$message))
    })
  }, verdicts, seq_along(verdicts))
  counts <- c(given, "not by stanslr" = length(verdicts) - length(own))
  counts <- toString(paste(counts, names(counts))[counts > 0])
  detail <- paste0("The draws of ", length(verdicts), " fits were pooled (", counts, ").")
  pooled <- list(
    verdict = grades[max(which(given > 0))], method = "pooled", method_detail = detail,
    methods_text = paste(detail, "Of the first:", own[[1]]$methods_text),
    draws = sum(each("draws", 0)), seed = each("seed", 0), reasons = do.call(c, reasons),
    n_gradients = sum(each("n_gradients", 0)), cpu_seconds = sum(each("cpu_seconds", 0))
  )
  structure(pooled, class = "stanslr_verdict")
}
