# The verdict on a fit: to read, to print, and as a warning.

stanslr_verdict <- function(fit) {
  record_of(fit)$verdict
}

# What a fit keeps besides its draws.
record_of <- function(fit) {
  record <- if (brms::is.brmsfit(fit)) fit$stanslr else attr(fit, "stanslr")
  record$verdict %||% fail("This is not a whole fit from brm_stanslr() or fit_stanslr().")
  record
}

# 'labels' holds the user's name for each of the program's.
new_record <- function(job, result, labels = character()) {
  report <- result$report
  reasons <- lapply(report$reasons, function(reason) {
    named <- as.character(unlist(reason$parameters))
    list(
      verdict = reason$verdict,
      parameters = relabel(named, labels, named),
      message = relabel(reason$message, labels, named)
    )
  })
  kept <- c("verdict", "method", "method_detail", "draws", "seed", "n_gradients", "cpu_seconds")
  list(
    verdict = structure(c(report[kept], list(reasons = reasons)), class = "stanslr_verdict"),
    job = job,
    labels = labels,
    first_draw = result$draws[1, "lp__"],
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
  advice <- "In R, refine = \"mcmc\" corrects the draws, and validate_stanslr() runs NUTS."
  c(
    paste("Verdict:", verdict$verdict),
    wrapped(reasons, "  - "),
    if (verdict$verdict != "good") wrapped(advice)
  )
}

print.stanslr_verdict <- function(x, ...) {
  method <- sprintf("Method: %s, by stanslr with seed %.0f. %s", x$method, x$seed, x$method_detail)
  writeLines(c(wrapped(method), verdict_lines(x)))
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
