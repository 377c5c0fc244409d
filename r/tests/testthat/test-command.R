test_that("a missing command is explained", {
  withr::local_options(stanslr.command = NULL)
  withr::local_envvar(STANSLR_COMMAND = "no-such-command")
  expect_error(stanslr_command(), "set to 'no-such-command'")
  withr::local_envvar(STANSLR_COMMAND = NA)
  local_mocked_bindings(find_executable = function(name) NULL)
  expect_error(stanslr_command(), "pip install")
})

test_that("progress is shown, and kept out of warnings and errors", {
  local_command(c(
    "case \"$*\" in *--progress*) printf '\\rstanslr |## | optimizing' >&2;; esac; sleep 1",
    "printf '\\r      \\rstanslr: warning: first\\n  more\\nstanslr: error: second\\n' >&2; exit 1"
  ))
  shown <- capture.output(run <- run_command("fit", withr::local_tempdir(), TRUE), type = "message")
  expect_match(shown, "optimizing", all = FALSE)
  expect_equal(run[c("warnings", "others")], list(warnings = "first\n  more", others = "second"))
})

test_that("lines that end as on Windows are kept", {
  local_command(c(
    "printf '\\rstanslr 00:01\\r    \\rstanslr: warning: first\\r\\n  more\\r\\n' >&2",
    "printf 'stanslr: error: second\\r\\n' >&2; exit 1"
  ))
  run <- run_command("fit", withr::local_tempdir(), FALSE)
  expect_equal(run[c("warnings", "others")], list(warnings = "first\n  more", others = "second"))
})

test_that("a command that is killed or too old is reported", {
  path <- stan_file("model { }")
  local_command("kill -9 $$")
  expect_error(fit_stanslr(path), "killed")
  local_command("echo 'stanslr: error: unrecognized arguments: --verdict x' >&2; exit 2")
  expect_error(fit_stanslr(path), "older than this package")
})

test_that("an interrupt stops the command, even one that ignores it, and leaves R running", {
  marker <- withr::local_tempfile()
  command <- local_command(sprintf("trap '' INT; echo $$ > '%s'; exec sleep 300", marker))
  session <- callr::r_session$new(wait_timeout = 60000)
  withr::defer(session$kill())
  session$call(function(command, path) {
    options(stanslr.command = command)
    tryCatch(stanslr::fit_stanslr(path), interrupt = function(e) list.files(tempdir(), "^stanslr"))
  }, list(command, stan_file("model { }")))
  for (attempt in 1:1200) if (isTRUE(file.size(marker) > 0)) break else Sys.sleep(0.1)
  child <- ps::ps_handle(as.integer(readLines(marker)))
  # On a loaded machine R may not act on the first interrupt, so press again, as a user would.
  for (attempt in 1:4) {
    session$interrupt()
    if (session$poll_process(20000) == "ready") break
  }
  expect_identical(session$read()$result, character())
  expect_true(!ps::ps_is_running(child) || ps::ps_status(child) == "zombie")
  expect_true(session$is_alive())
})
