# A job is all that the command needs: a program, its data and the settings of one fit. A fit
# keeps its job, so that it can be checked against NUTS later, in any R process.

new_job <- function(code, name, data, settings, include_paths = character()) {
  seed <- settings$seed
  # Drawn from R's own stream, so that set.seed() repeats a fit.
  if (is.null(seed) || isTRUE(is.na(seed))) seed <- sample.int(.Machine$integer.max, 1)
  if (!is.character(settings$flags) || anyNA(settings$flags)) {
    fail("'flags' must be words of the command line, such as c(\"--backend\", \"compiled\").")
  }
  start <- read_init(settings$init)
  flags <- c(
    "--seed", whole_number("seed", seed, 0),
    "--draws", whole_number("draws", settings$draws, 1),
    refine_flag(settings$refine),
    if (is.numeric(start)) paste0("--inits=", start),
    sprintf("--include-path=%s", include_paths),
    settings$flags
  )
  inits <- if (is.list(start)) to_stan_json(start, "init")
  list(code = code, name = name, data = to_stan_json(data, "data"), inits = inits, flags = flags)
}

refine_flag <- function(refine) {
  if (is.null(refine)) {
    return(NULL)
  }
  if (length(refine) != 1 || is.na(refine) || !(is.logical(refine) || is.character(refine))) {
    fail("'refine' must be TRUE, FALSE or a single word, such as \"auto\" or \"mcmc\".")
  }
  paste0("--refine=", tolower(refine))
}

# A radius, a named list or NULL. A fit has no chains, so of several lists it takes the first.
read_init <- function(init) {
  if (is.function(init)) init <- if (length(formals(init))) init(1) else init()
  if (is.list(init) && length(init) && is.null(names(init))) init <- init[[1]]
  if (is.null(init) || identical(init, "random")) {
    return(NULL)
  }
  if (identical(init, "0")) init <- 0
  if (!is.list(init) && !(is.numeric(init) && length(init) == 1)) {
    fail("'init' must be a number, a named list of values, or a function that returns one.")
  }
  init
}

# Runs 'stanslr fit' or 'stanslr validate'. Gives the draws, and the verdict file's contents.
run_job <- function(job, command = "fit", flags = character(), silent = 1) {
  folder <- tempfile("stanslr")
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  written <- function(text, name) {
    writeLines(enc2utf8(text), file.path(folder, name), useBytes = TRUE)
    file.path(folder, name)
  }
  verdict_file <- file.path(folder, "verdict.json")
  arguments <- c(
    command, written(job$code, paste0(job$name, ".stan")),
    "--data", written(job$data, "data.json"),
    if (!is.null(job$inits)) c("--inits", written(job$inits, "inits.json")),
    job$flags, flags, "--verdict", verdict_file, "--output-dir", file.path(folder, "draws")
  )
  progress <- silent < 2 && getOption("stanslr.progress", interactive() || isatty(stderr()))
  run <- run_command(arguments, folder, progress)
  check_status(run)
  report <- jsonlite::read_json(verdict_file)
  relay(run, report, silent)
  csv_file <- list.files(file.path(folder, "draws"), "\\.csv$", full.names = TRUE)
  list(report = report, draws = read_draws(csv_file))
}

# Statuses 3 and 4 come with a whole result, whose verdict tells the rest.
check_status <- function(run) {
  if (run$status %in% c(0, 3, 4)) {
    return(invisible())
  }
  if (any(grepl("unrecognized arguments.*--verdict", run$others))) {
    fail("The command ", stanslr_command(), " is older than this package. Install it again.")
  }
  ended <- paste0("The stanslr command ended with status ", run$status, ".")
  if (run$status < 0) ended <- paste(ended, "It was killed, perhaps for lack of memory.")
  fail(paste(c(run$warnings, run$others, if (!run$status %in% 1:2) ended), collapse = "\n"))
}

# The command's own warning of a doubt is left out: R gives one in the user's names.
relay <- function(run, report, silent) {
  for (text in run$warnings) {
    is_doubt <- vapply(report$reasons, function(r) grepl(r$message, text, fixed = TRUE), TRUE)
    if (!any(is_doubt)) warning(text, call. = FALSE)
  }
  said <- c(run$printed[nzchar(run$printed)], run$others)
  if (silent < 2 && length(said)) message(paste(said, collapse = "\n"))
}
