# Check a fit against NUTS.

validate_stanslr <- function(fit, chains = 4, iter_warmup = 1000, iter_sampling = 1000,
                             adapt_delta = 0.8, flags = character(), silent = 1) {
  record <- saved_record(fit, "validated")
  nuts <- c(
    "--chains", whole_number("chains", chains, 1),
    "--iter-warmup", whole_number("iter_warmup", iter_warmup, 1),
    "--iter-sampling", whole_number("iter_sampling", iter_sampling, 1),
    paste0("--adapt-delta=", adapt_delta)
  )
  result <- run_job(saved_job(record, c(nuts, flags)), "validate", silent)
  found <- result$report$validation
  column <- function(name, missing) {
    vapply(found$errors, function(error) error[[name]] %||% missing, missing)
  }
  figures <- sapply(c("shift", "shift_mcse", "spread", "spread_mcse"), column, NA_real_,
    simplify = FALSE
  )
  errors <- data.frame(
    variable = relabel(column("name", ""), record$labels), figures, passed = column("passed", NA)
  )
  # A program often holds one quantity under several names.
  plainest <- order(nchar(errors$variable))
  errors <- errors[sort(plainest[!duplicated(errors[plainest, -1])]), ]
  problems <- relabel(as.character(unlist(found$nuts_problems)), record$labels)
  structure(
    c(found[c("passed", "conclusive", "sampler")], list(nuts_problems = problems, errors = errors)),
    class = "stanslr_validation"
  )
}

print.stanslr_validation <- function(x, n = 10, ...) {
  count <- nrow(x$errors)
  outcome <- if (!x$conclusive) {
    paste("Inconclusive: NUTS cannot judge the fit.", paste(x$nuts_problems, collapse = " "))
  } else if (x$passed) {
    paste("Passed: all", count, "quantities agree with NUTS.")
  } else {
    paste("Failed:", sum(!x$errors$passed), "of", count, "quantities differ from NUTS.")
  }
  key <- "Parameters come first: shift is in standard deviations, spread a log ratio of widths."
  writeLines(c(wrapped(outcome), "", wrapped(key)))
  shown <- utils::head(x$errors[c("variable", "shift", "spread", "passed")], n)
  shown[2:3] <- round(shown[2:3], 2)
  print(shown, row.names = FALSE, ...)
  invisible(x)
}
