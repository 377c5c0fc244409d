`%||%` <- function(x, y) if (is.null(x)) y else x # nolint: object_name_linter.

fail <- function(...) stop(..., call. = FALSE)

whole_number <- function(name, value, least) {
  if (!is.numeric(value) || length(value) != 1 || !isTRUE(value >= least && value %% 1 == 0)) {
    fail("'", name, "' must be a whole number, ", least, " or more.")
  }
  format(value, scientific = FALSE)
}

wrapped <- function(text, initial = "") {
  width <- getOption("width") - 2
  unlist(lapply(text, strwrap, width, initial = initial, prefix = strrep(" ", nchar(initial))))
}

# For what brms does not export, and offers no other way to learn.
from_brms <- function(name) utils::getFromNamespace(name, "brms")
