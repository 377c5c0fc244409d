# Find the stanslr command, and run it as a child process.

stanslr_command <- function() {
  chosen <- getOption("stanslr.command", Sys.getenv("STANSLR_COMMAND"))
  if (nzchar(chosen)) {
    found <- find_executable(chosen)
    if (is.null(found)) {
      fail(
        "The stanslr command was set to '", chosen, "', which is not a program. ",
        "Mend options(stanslr.command = ) or the variable STANSLR_COMMAND."
      )
    }
    return(found)
  }
  # An R that was not started from a shell often lacks pipx's folder in its PATH.
  found <- find_executable("stanslr") %||% find_executable("~/.local/bin/stanslr")
  found %||% fail(
    "The stanslr command was not found. It comes with the Python package: in a clone of ",
    "stanslr, with Python 3.11 or later, run 'pipx install .' or 'pip install .'. If it is ",
    "installed outside the PATH, set options(stanslr.command = \"/path/to/stanslr\")."
  )
}

find_executable <- function(name) {
  path <- if (basename(name) == name) unname(Sys.which(name)) else path.expand(name)
  if (nzchar(path) && !dir.exists(path) && file.access(path, 1) == 0) normalizePath(path)
}

# No shell is involved, so the arguments may hold any character. Gives the exit status, what the
# Stan program printed, and the command's warnings and errors.
run_command <- function(arguments, folder, progress) {
  streams <- file.path(folder, c("stdout", "stderr"))
  process <- NULL
  on.exit(if (!is.null(process)) end_process(process))
  # An interrupt while it starts would leave the command running, with no handle to stop it.
  suspendInterrupts(process <- processx::process$new(
    stanslr_command(), c(arguments, "--quiet", if (progress) "--progress"),
    stdout = streams[1], stderr = streams[2], env = c("current", PYTHONIOENCODING = "utf-8"),
    cleanup_tree = TRUE
  ))
  if (progress) on.exit(show_bar(""), add = TRUE)
  while (process$is_alive()) {
    process$wait(200)
    if (progress) show_bar(latest_bar(read_text(streams[2])))
  }
  said <- gsub("\r[^\r\n]*(?=\r)|\r", "", read_text(streams[2]), perl = TRUE)
  said <- gsub(file.path(folder, ""), "", said, fixed = TRUE)
  c(list(status = process$get_exit_status(), printed = read_text(streams[1])), split_notices(said))
}

# The command is asked first, so that it can remove its own files.
end_process <- function(process) {
  if (process$is_alive()) {
    process$interrupt()
    process$wait(2000)
  }
  process$kill_tree()
}

# Windows ends each line with a carriage return too, which would pass for the start of a bar.
read_text <- function(path) {
  text <- iconv(rawToChar(readBin(path, "raw", file.size(path))), "UTF-8", "UTF-8", sub = "")
  gsub("\r\n", "\n", text, fixed = TRUE)
}

# The command draws its bar after a carriage return, and ends no line with it.
latest_bar <- function(text) {
  if (grepl("\r[^\r\n]*$", text)) sub("(?s).*\r", "", text, perl = TRUE) else ""
}

show_bar <- function(bar) {
  width <- getOption("width") - 1
  cat("\r", format(strtrim(bar, width), width = width), "\r", sep = "", file = stderr())
  utils::flush.console()
}

split_notices <- function(text) {
  lines <- strsplit(text, "\n", fixed = TRUE)[[1]]
  heading <- "^stanslr( \\w+)?: (warning|error): "
  notices <- split(lines, cumsum(grepl(heading, lines)))
  notices <- vapply(notices, paste, "", collapse = "\n", USE.NAMES = FALSE)
  is_warning <- startsWith(notices, "stanslr: warning: ")
  notices <- trimws(sub(heading, "", notices))
  list(warnings = notices[is_warning], others = notices[!is_warning & nzchar(notices)])
}
