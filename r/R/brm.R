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

brm_stanslr <- function(formula, data, ..., draws = 4000, seed = NA, refine = NULL,
                        flags = character()) {
  given <- named_as_in_brm(list(...))
  own <- list(draws = draws, seed = seed, refine = refine, flags = flags)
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
  given <- list(...)
  settings <- object$stanslr$settings
  own <- list(draws = 4000, seed = NA, refine = NULL, flags = character())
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
  model$stanslr$settings <- c(
    own[names(own) != "seed"], given[names(given) %in% c("init", "inits", "threads", "silent")]
  )
  if (isTRUE(given[["empty"]]) || isTRUE(given[["chains"]] == 0)) {
    return(model)
  }
  if (!is.null(stored) && is_current(stored, model, silent)) {
    return(with_warning(stored))
  }
  fit <- with_draws(model, given, own, silent)
  if (!is.null(file)) {
    fit$file <- file
    saveRDS(fit, file, compress = given[["file_compress"]] %||% TRUE)
  }
  with_warning(fit)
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
  if (!is.null(fit$stanslr$verdict)) warn_unless_good(fit$stanslr$verdict)
  fit
}

with_draws <- function(model, given, own, silent) {
  threads <- given[["threads"]]
  threads <- if (is.list(threads)) threads$threads else threads
  if (!is.null(threads)) own$flags <- c("--threads", whole_number("threads", threads, 1), own$flags)
  own$init <- given[["init"]] %||% given[["inits"]]
  job <- new_job(as.character(brms::stancode(model)), "brms", brms::standata(model), own)
  result <- run_job(job, silent = silent)
  # brms exports no other way to learn what save_pars() leaves out.
  excluded <- utils::getFromNamespace("exclude_pars", "brms")(model)
  columns <- colnames(result$draws)
  kept <- columns[!variable_of(columns) %in% excluded]
  rename <- given[["rename"]] %||% TRUE
  record <- new_record(job, result, if (rename) brms_labels(model, columns, kept) else character())
  model$stanslr <- c(model$stanslr, record)
  model$fit <- new_stanfit(result$draws[, kept, drop = FALSE], record$verdict$method)
  if (rename) brms::rename_pars(model) else model
}

summary.stanslr_brmsfit <- function(object, ...) {
  result <- NextMethod()
  result$stanslr <- object$stanslr$verdict
  class(result) <- c("stanslr_summary", class(result))
  result
}

print.stanslr_summary <- function(x, ...) {
  NextMethod()
  if (!is.null(x$stanslr)) {
    writeLines(wrapped("The draws are in random order, so go by the verdict, not by Rhat or ESS."))
    print(x$stanslr)
  }
  invisible(x)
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
