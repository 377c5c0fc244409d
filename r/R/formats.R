# Stan's JSON going out, and Stan's CSV coming in.

to_stan_json <- function(values, what) {
  if (!is.list(values) || (length(values) && !all(nzchar(names(values) %||% "")))) {
    fail("'", what, "' must be a list in which every element has a name.")
  }
  if (anyDuplicated(names(values))) {
    fail("'", what, "' holds '", names(values)[anyDuplicated(names(values))], "' twice.")
  }
  if (!length(values)) {
    return("{}")
  }
  entries <- Map(as_stan_value, values, paste0(what, "$", names(values)))
  entries <- Filter(Negate(is.null), entries)
  # Seventeen digits give back the same double.
  as.character(jsonlite::toJSON(entries, auto_unbox = TRUE, digits = I(17), na = "string"))
}

# Text and functions are left out. The command names any that the program needed.
as_stan_value <- function(value, name) {
  if (is.data.frame(value)) value <- data.matrix(value)
  if (is.list(value)) {
    return(lapply(value, as_stan_value, name))
  }
  if (!(is.numeric(unclass(value)) || is.logical(value))) {
    return(NULL)
  }
  numbers <- as.double(unclass(value))
  if (any(is.na(numbers) & !is.nan(numbers))) {
    fail(name, " holds NA, and Stan has no missing values. Remove them, or model them.")
  }
  if (is.null(dim(value))) numbers else I(array(numbers, dim(value)))
}

# A matrix with a row a draw, and posterior's names for its columns.
read_draws <- function(path) {
  connection <- file(path, "r")
  on.exit(close(connection))
  repeat {
    header <- readLines(connection, 1)
    if (!startsWith(header, "#")) break
  }
  columns <- strsplit(header, ",", fixed = TRUE)[[1]]
  values <- scan(connection, double(), sep = ",", comment.char = "#", quiet = TRUE)
  draws <- matrix(values, ncol = length(columns), byrow = TRUE)
  colnames(draws) <- gsub(".", ",", sub("\\.(.*)", "[\\1]", columns), fixed = TRUE)
  # The first row holds the means, and the first three columns are the method's.
  method <- cbind(lp__ = draws[-1, "log_p__"], lp_approx__ = draws[-1, "log_g__"])
  cbind(draws[-1, -(1:3), drop = FALSE], method)
}

variable_of <- function(columns) sub("\\[.*", "", columns)

indices_of <- function(column) {
  as.integer(strsplit(gsub("^[^[]*\\[?|\\]$", "", column), ",", fixed = TRUE)[[1]])
}
