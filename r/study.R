# Runs the code of docs/study.md. Usage: Rscript study.R PAGE [FOLDER FOR ITS PICTURES]
arguments <- commandArgs(TRUE)
lines <- readLines(arguments[1])
is_code <- cumsum(lines == "```r") > cumsum(lines == "```") & lines != "```r"
stopifnot(any(is_code))
grDevices::pdf(NULL)
source(exprs = parse(text = lines[is_code]), print.eval = TRUE)
folder <- if (length(arguments) > 1) arguments[2] else tempdir()
for (name in regmatches(lines, regexpr("(?<=\\(study/)\\w+", lines, perl = TRUE))) {
  picture <- get(name) + bayesplot::theme_default(base_family = "sans")
  path <- file.path(folder, paste0(name, ".png"))
  ggplot2::ggsave(path, picture, width = 7, height = 2.6, dpi = 110, bg = "white")
}
