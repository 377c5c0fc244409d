# A job is all that one run of the command needs: the contents of its input files, and its flags.

new_job <- function(code, name, data, settings, include_paths = character()) {
  seed <- settings$seed
  # Drawn from R's own stream, so that set.seed() repeats a fit.
  if (is.null(seed) || isTRUE(is.na(seed))) seed <- sample.int(.Machine$integer.max, 1)
  if (!is.character(settings$flags) || anyNA(settings$flags)) {
    fail("'flags' must be words of the command line, such as c(\"--backend\", \"compiled\").")
  }
  start <- read_init(settings$init)
  flags <- c(
    count_flag("seed", seed, 0),
    "--draws", whole_number("draws", settings$draws, 1),
    refine_flag(settings$refine),
    limit_flags(settings),
    if (is.numeric(start)) paste0("--inits=", start),
    sprintf("--include-path=%s", include_paths),
    settings$flags
  )
  inits <- if (is.list(start)) to_stan_json(start, "init") else if (is.raw(start)) start
  list(
    file = paste0(name, ".stan"), contents = code, data = to_stan_json(data, "data"), inits = inits,
    flags = flags
  )
}

saved_job <- function(record, flags) {
  list(file = "fit.stanslr", contents = record$saved, flags = flags)
}

count_flag <- function(name, value, least) {
  if (!is.null(value)) c(paste0("--", chartr("_", "-", name)), whole_number(name, value, least))
}

limit_flags <- function(settings) {
  seconds <- settings$time_limit
  if (!is.null(seconds) && !(is.numeric(seconds) && length(seconds) == 1 && isTRUE(seconds > 0))) {
    fail("'time_limit' must be a positive number of seconds.")
  }
  threads <- settings$threads
  c(
    if (!is.null(seconds)) paste0("--time-limit=", seconds),
    count_flag("max_evaluations", settings$max_evaluations, 50),
    count_flag("threads", if (is.list(threads)) threads$threads else threads, 1)
  )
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

# A radius, a named list, a saved fit or NULL. A fit has one start, so it takes the first list.
read_init <- function(init) {
  if (is_fit(init)) {
    return(saved_record(init, "a start")$saved)
  }
  if (is.function(init)) init <- if (length(formals(init))) init(1) else init()
  if (is.list(init) && length(init) && is.null(names(init))) init <- init[[1]]
  if (is.null(init) || identical(init, "random")) {
    return(NULL)
  }
  if (identical(init, "0")) init <- 0
  if (!is.list(init) && !(is.numeric(init) && length(init) == 1)) {
    fail("'init' must be a number, a named list of values, a function that gives one, or a fit.")
  }
  init
}

# Gives the verdict file's contents and, from a command that draws, the draws and the saved fit.
run_job <- function(job, command = "fit", silent = 1) {
  folder <- withr::local_tempdir("stanslr")
  written <- function(contents, name) {
    path <- file.path(folder, name)
    if (is.raw(contents)) writeBin(contents, path)
    if (!is.raw(contents)) writeLines(enc2utf8(contents), path, useBytes = TRUE)
    path
  }
  outputs <- file.path(folder, c("verdict.json", "draws", "result.stanslr"))
  draws <- command %in% c("fit", "refine")
  arguments <- c(
    command, written(job$contents, job$file),
    if (!is.null(job$data)) c("--data", written(job$data, "data.json")),
    if (!is.null(job$inits)) c("--inits", written(job$inits, "inits.json")),
    if (draws) c("--save", outputs[3]), job$flags, if (draws) c("--output-dir", outputs[2]),
    "--advice=r", "--verdict", outputs[1]
  )
  progress <- silent < 2 && getOption("stanslr.progress", interactive() || isatty(stderr()))
  run <- run_command(arguments, folder, progress)
  check_status(run)
  report <- jsonlite::read_json(outputs[1])
  relay(run, report, silent)
  if (!draws) {
    return(list(report = report))
  }
  # The user's flags may have sent the saved fit elsewhere.
  saved <- path.expand(last_value(arguments, "--save"))
  list(
    report = report, draws = read_draws(list.files(outputs[2], "\\.csv$", full.names = TRUE)),
    saved = readBin(saved, "raw", file.size(saved))
  )
}

last_value <- function(words, flag) {
  words <- unlist(lapply(words, function(word) {
    if (startsWith(word, paste0(flag, "="))) c(flag, substring(word, nchar(flag) + 2)) else word
  }))
  words[max(which(words == flag)) + 1]
}

# Statuses 3 and 4 come with a whole result, whose verdict tells the rest.
check_status <- function(run) {
  if (run$status %in% c(0, 3, 4)) {
    return(invisible())
  }
  if (any(grepl("unrecognized arguments.*--(advice|verdict)", run$others))) {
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
