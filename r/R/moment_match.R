# loo's moment matching, with the model's density from the command.

loo_moment_match.stanslr_brmsfit <- function(x, loo = NULL, k_threshold = 0.7, newdata = NULL,
                                             resp = NULL, check = TRUE, ...) {
  record <- saved_record(x, "moment matched")
  loo <- loo %||% x$criteria[["loo"]]
  if (!inherits(loo, "psis_loo")) fail("Pass the result of loo(fit) as 'loo'.")
  newdata <- as.data.frame(newdata %||% stats::model.frame(x))
  if (check && !identical(attr(loo, "yhash"), from_brms("hash_response")(x, newdata = newdata))) {
    fail("'loo' is of other responses than this fit. If you know better, pass check = FALSE.")
  }
  if (dim(loo)[1] != length(record$rows)) fail("Moment matching needs a loo of all the draws.")
  ask <- local_density(record)
  log_lik_i <- function(x, i, ...) {
    as.vector(brms::log_lik(x, newdata = newdata[i, , drop = FALSE], resp = resp, ...))
  }
  log_lik_i_upars <- function(x, upars, i, ...) {
    outputs <- ask("outputs", upars)
    colnames(outputs) <- record$columns
    x$fit <- new_stanfit(cbind(outputs[, record$kept, drop = FALSE], lp__ = 0))
    log_lik_i(brms::rename_pars(x), i, ...)
  }
  given <- list(...)
  arguments <- list(
    x, loo,
    post_draws = function(x, ...) NULL, log_lik_i = log_lik_i, log_lik_i_upars = log_lik_i_upars,
    unconstrain_pars = function(...) ask("points")[record$rows, , drop = FALSE],
    log_prob_upars = function(x, upars, ...) drop(ask("log_density", upars)),
    k_threshold = k_threshold, cores = 1 # one process answers, so requests cannot overlap
  )
  brms::do_call(
    loo::loo_moment_match.default, c(arguments, given[!names(given) %in% c("cores", "recompile")])
  )
}

# Starts 'stanslr density' until the caller returns. Gives a function from a request and points,
# one a row, to the matrix of its answers.
local_density <- function(record, frame = parent.frame()) {
  folder <- withr::local_tempdir("stanslr", .local_envir = frame)
  files <- file.path(folder, c("fit.stanslr", "exchange", "stderr"))
  writeBin(record$saved, files[1])
  process <- processx::process$new(
    stanslr_command(), c("density", files[1:2]),
    stdin = "|", stdout = "|", stderr = files[3], cleanup_tree = TRUE
  )
  withr::defer(end_process(process), envir = frame)
  function(request, points = NULL) {
    writeBin(as.double(if (!is.null(points)) t(points)), files[2], endian = "little")
    process$write_input(paste0(request, "\n"))
    repeat {
      process$poll_io(200)
      if ("stanslr: ready" %in% trimws(process$read_output_lines())) break
      if (!process$is_alive()) fail("The model could not be evaluated. ", read_text(files[3]))
    }
    answer <- readBin(files[2], "double", file.size(files[2]) / 8, endian = "little")
    matrix(answer, nrow(points) %||% record$verdict$draws, byrow = TRUE)
  }
}
