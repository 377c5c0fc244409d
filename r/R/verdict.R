# The verdict on a fit: to read, to print, and as a warning.

stanslr_verdict <- function(fit) {
  record_of(fit)$verdict
}

stanslr_methods <- function(fit) {
  paragraphs <- strsplit(stanslr_verdict(fit)$methods_text %||% too_old(), "\n\n")[[1]]
  writeLines(utils::head(unlist(lapply(paragraphs, function(text) c(wrapped(text), ""))), -1))
  invisible(paragraphs)
}

is_fit <- function(x) brms::is.brmsfit(x) || inherits(x, "stanslr_draws")

# What a fit keeps besides its draws. A pooled fit has only a verdict.
record_of <- function(fit) {
  verdicts <- pooled_verdicts(fit)
  if (length(verdicts) > 1 && length(unlist(verdicts))) {
    return(list(verdict = worst_verdict(verdicts)))
  }
  record <- if (brms::is.brmsfit(fit)) fit$stanslr else attr(fit, "stanslr")
  record$verdict %||% fail("This is not a whole fit from brm_stanslr() or fit_stanslr().")
  record
}

saved_record <- function(fit, purpose) {
  record <- record_of(fit)
  if (is_pooled(fit)) fail("A pooled fit cannot be ", purpose, ". Use the fits before pooling.")
  record$saved %||% too_old()
  record
}

too_old <- function() fail("An earlier stanslr made this fit, and kept too little. Fit it again.")

# 'labels' holds the user's name for each of the program's.
new_record <- function(result, labels = character()) {
  report <- result$report
  reasons <- lapply(report$reasons, function(reason) {
    named <- as.character(unlist(reason$parameters))
    list(
      verdict = reason$verdict,
      parameters = relabel(named, labels, named),
      message = relabel(reason$message, labels, named)
    )
  })
  kept <- c(
    "verdict", "method", "method_detail", "draws", "effective_draws", "seed", "n_gradients",
    "cpu_seconds"
  )
  # Chains must be equally long here, so the last draw of some may be left out.
  chains <- lapply(report$chains$starts, function(start) start + seq_len(report$chains$length))
  sampler_params <- lapply(chains, function(rows) {
    divergent <- as.numeric((rows - 1) %in% unlist(report$chains$divergent))
    data.frame(accept_stat__ = NA_real_, divergent__ = divergent)
  })
  more <- list(
    chains = max(length(chains), 1), reasons = reasons,
    methods_text = relabel(report$methods_text, labels)
  )
  list(
    verdict = structure(c(report[kept], more), class = "stanslr_verdict"),
    saved = result$saved,
    labels = labels,
    rows = unlist(chains) %||% seq_len(report$draws),
    sampler_params = if (length(chains)) sampler_params else list(NULL),
    # Reading a saved fit then loads this package. Without its methods, brms would refit by ADVI.
    namespace = topenv()
  )
}

# A name that could be a plain word is replaced only if it is among those 'named'.
relabel <- function(text, labels, named = character()) {
  places <- gregexpr("[A-Za-z][A-Za-z0-9_]*(\\[[0-9,]+\\])?", text)
  regmatches(text, places) <- lapply(regmatches(text, places), function(words) {
    is_name <- grepl("[[_]", words) | words %in% unlist(strsplit(named, "[ ()]"))
    known <- is_name & words %in% names(labels)
    replace(words, known, labels[words[known]])
  })
  text
}

verdict_lines <- function(verdict) {
  reasons <- vapply(verdict$reasons, function(reason) reason$message, "")
  c(paste("Verdict:", verdict$verdict), wrapped(unique(reasons), "  - "))
}

print.stanslr_verdict <- function(x, ...) {
  method <- switch(x$method,
    variational = paste(
      "The draws are independent draws of a variational approximation, so there is no Rhat.",
      if (!is.null(x$effective_draws)) "The ESS counts the error of the check that it passed."
    ),
    x$method_detail
  )
  seeds <- toString(sprintf("%.0f", x$seed))
  heading <- sprintf("Method: %s, by stanslr with seed %s. %s", x$method, seeds, method)
  writeLines(c(wrapped(heading), verdict_lines(x)))
  invisible(x)
}

warn_unless_good <- function(verdict) {
  if (verdict$verdict == "good") {
    return(invisible())
  }
  text <- paste(verdict_lines(verdict), collapse = "\n")
  # brms silences the warnings of its refits, so they are told by a condition of another kind.
  notice <- list(message = text, call = NULL, id = tempfile())
  signalCondition(structure(notice, class = c("stanslr_doubted_fit", "condition")))
  warning(warningCondition(text, class = "stanslr_doubt"))
}

warning_of_doubted_refits <- function(refitting) {
  doubts <- character() # by id, since a future may signal one condition twice
  result <- withCallingHandlers(
    refitting,
    stanslr_doubted_fit = function(notice) doubts[notice$id] <<- conditionMessage(notice)
  )
  if (length(doubts)) {
    text <- paste0("stanslr doubts ", length(doubts), " of the refits. The first:\n", doubts[1])
    warning(warningCondition(text, class = "stanslr_doubt"))
  }
  result
}
