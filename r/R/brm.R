# Fit a brms formula. brms writes the program and the data, and reads the draws.

# brm()'s settings for its samplers and compilers, which a script may still pass.
unused_arguments <- c(
  "chains", "iter", "warmup", "thin", "cores", "control", "algorithm", "backend", "future",
  "opencl", "stan_model_args", "refresh", "open_progress", "save_warmup", "init_r", "recompile"
)
# Those of its arguments that concern the fit, and not the model.
fitting_arguments <- c(
  "init", "inits", "threads", "silent", "file", "file_refit", "file_compress", "empty", "rename"
)

default_settings <- list(
  draws = 4000, seed = NA, refine = NULL, flags = character(), time_limit = NULL,
  max_evaluations = NULL
)

brm_stanslr <- function(formula, data, ..., draws = 4000, seed = NA, refine = NULL,
                        flags = character(), time_limit = NULL, max_evaluations = NULL) {
  given <- named_as_in_brm(list(...))
  own <- mget(names(default_settings))
  if (brms::is.brmsfit(given[["fit"]])) {
    earlier <- given[["fit"]]
    given$fit <- NULL
    return(do.call(update.stanslr_brmsfit, c(list(earlier), given, own)))
  }
  data_name <- substr(deparse1(substitute(data)), 1, 50)
  fit_formula(given, own, function(arguments) {
    model <- brms::do_call(brms::brm, c(list(formula = formula, data = data), arguments))
    attr(model$data, "data_name") <- data_name
    model
  })
}

# The program is always written again, since the data alone do not hold a new prior or formula.
update.stanslr_brmsfit <- function(object, formula., newdata = NULL, ...) { # nolint: object_name.
  if (inherits(object, "brmsfit_multiple")) fail("To refit it, call brm_multiple_stanslr() again.")
  given <- list(...)
  settings <- object$stanslr$settings
  own <- default_settings
  for (source in list(settings, given)) {
    chosen <- intersect(names(own), names(source))
    own[chosen] <- source[chosen]
  }
  given <- given[setdiff(names(given), names(own))]
  given <- c(given, settings[setdiff(intersect(names(settings), fitting_arguments), names(given))])
  changes <- list(newdata = newdata, recompile = TRUE)
  if (!missing(formula.)) changes$formula. <- formula.
  data_name <- attr(object$data, "data_name")
  if (!is.null(newdata)) data_name <- substr(deparse1(substitute(newdata)), 1, 50)
  class(object) <- "brmsfit"
  # brms reads its sampler's settings from the draws, unless the algorithm is another.
  object$algorithm <- "sampling"
  fit_formula(given, own, function(arguments) {
    model <- brms::do_call(update, c(list(object), changes, arguments))
    attr(model$data, "data_name") <- data_name
    model
  })
}

# Matches positions and abbreviations as brm() would, after its formula and data.
named_as_in_brm <- function(arguments) {
  places <- stats::setNames(as.list(seq_along(arguments)), names(arguments))
  call <- match.call(brms::brm, as.call(c(list(quote(brm), formula = 0, data = 0), places)))
  places <- unlist(as.list(call)[-(1:3)])
  stats::setNames(arguments[places], names(places))
}

# 'write_model' takes arguments for brm(), and gives a brmsfit with no draws.
fit_formula <- function(given, own, write_model) {
  silent <- given[["silent"]] %||% 1
  check_arguments(names(given), silent)
  file <- if (!is.null(given[["file"]])) sub("(\\.rds)?$", ".rds", given[["file"]])
  refit <- given[["file_refit"]] %||% getOption("brms.file_refit", "never")
  refit <- match.arg(refit, c("never", "always", "on_change"))
  stored <- if (refit != "always") read_stored(file)
  if (!is.null(stored) && refit == "never") {
    return(with_warning(stored))
  }
  # With rstan as its backend, brms never asks for a compiled model before it calls update().
  fixed <- list(empty = TRUE, algorithm = "fullrank", backend = "rstan")
  fixed$threads <- brms::threading()
  model <- write_model(c(given[!names(given) %in% c(unused_arguments, fitting_arguments)], fixed))
  class(model) <- c("stanslr_brmsfit", class(model))
  lasting <- given[names(given) %in% c("init", "inits", "threads", "silent")]
  model$stanslr$settings <- c(own[names(own) != "seed"], Filter(Negate(is_fit), lasting))
  if (isTRUE(given[["empty"]]) || isTRUE(given[["chains"]] == 0)) {
    return(model)
  }
  if (!is.null(stored) && is_current(stored, model, silent)) {
    return(with_warning(stored))
  }
  own <- c(own, list(threads = given[["threads"]], init = given[["init"]] %||% given[["inits"]]))
  job <- new_job(as.character(brms::stancode(model)), "brms", brms::standata(model), own)
  fit <- with_draws(model, run_job(job, silent = silent), given[["rename"]] %||% TRUE)
  fit$file <- file
  if (!is.null(file)) store(fit, file, given[["file_compress"]] %||% TRUE)
  with_warning(fit)
}

# A failed write must lose neither the fit nor the file's earlier one.
store <- function(fit, file, compress = TRUE) {
  partial <- withr::local_tempfile(tmpdir = dirname(file))
  tryCatch(
    {
      suppressWarnings(saveRDS(fit, partial, compress = compress))
      stopifnot(file.rename(partial, file))
    },
    error = function(error) warning("The fit could not be written to '", file, "'.", call. = FALSE)
  )
}

check_arguments <- function(given, silent) {
  if ("data" %in% given) fail("To change the data, pass 'newdata'.")
  unknown <- setdiff(given, c(names(formals(brms::brm)), unused_arguments))
  if (length(unknown)) fail("Neither brm() nor brm_stanslr() has an argument '", unknown[1], "'.")
  unused <- intersect(given, c("chains", "iter", "warmup", "thin", "control", "algorithm"))
  if (length(unused) && silent < 2) {
    message("stanslr has no use for ", toString(unused), ". 'draws' sets the number of draws.")
  }
}

read_stored <- function(file) {
  if (is.null(file)) {
    return(NULL)
  }
  if (!dir.exists(dirname(file))) fail("The folder of '", file, "' does not exist.")
  if (!file.exists(file)) {
    return(NULL)
  }
  stored <- readRDS(file)
  if (!brms::is.brmsfit(stored)) fail("'", file, "' does not hold a brmsfit.")
  stored$file <- file
  stored
}

is_current <- function(stored, model, silent) {
  inherits(stored, "stanslr_brmsfit") && !brms::brmsfit_needs_refit(
    stored, brms::standata(model), brms::stancode(model), model$data, silent = silent > 1
  )
}

with_warning <- function(fit) {
  if (!is.null(fit$stanslr$verdict)) warn_unless_good(stanslr_verdict(fit))
  fit
}

with_draws <- function(model, result, rename) {
  columns <- colnames(result$draws)
  kept <- columns[!variable_of(columns) %in% from_brms("exclude_pars")(model)]
  record <- new_record(result, if (rename) brms_labels(model, columns, kept) else character())
  record$rename <- rename
  record$columns <- setdiff(columns, c("lp__", "lp_approx__"))
  record$kept <- intersect(kept, record$columns)
  model$stanslr[names(record)] <- record
  draws <- result$draws[record$rows, kept, drop = FALSE]
  model$fit <- new_stanfit(draws, record$verdict, record$sampler_params)
  if (rename) brms::rename_pars(model) else model
}

kfold.stanslr_brmsfit <- function(x, ..., model_names = NULL) {
  # brms names the models after its arguments, which it cannot see from behind this method.
  written <- vapply(as.list(substitute(list(x, ...)))[-1], deparse1, "")
  is_model <- vapply(list(x, ...), brms::is.brmsfit, TRUE)
  model_names <- model_names %||% unname(written[is_model])
  warning_of_doubted_refits(NextMethod(model_names = model_names))
}

reloo.stanslr_brmsfit <- function(x, ...) {
  warning_of_doubted_refits(NextMethod())
}
