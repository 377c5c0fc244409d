\name{fit_stanslr}
\alias{fit_stanslr}
\title{Fit a Stan program}
\description{
Fits an unmodified Stan program. A fit that is doubted gives a warning of class
\code{stanslr_doubt}.
}
\usage{
fit_stanslr(model, data = list(), draws = 4000, seed = NULL, refine = NULL,
            init = NULL, flags = character(), silent = 1, time_limit = NULL,
            max_evaluations = NULL, threads = NULL)
}
\arguments{
\item{model}{The path of a Stan file, or a \code{CmdStanModel} from cmdstanr, which need not be
  compiled.}
\item{data}{A named list. Factors become their codes, logicals 0 and 1, and data frames matrices.}
\item{draws, seed, refine, flags, time_limit, max_evaluations}{As for \code{\link{brm_stanslr}}.}
\item{init}{A named list with initial values for some or all parameters, a function that returns
  one, a radius about zero on the unconstrained scale, or an earlier fit.}
\item{threads}{The number of cores; by default all, up to 8.}
\item{silent}{2 hides progress and messages. Progress shows in a console, or where
  \code{options(stanslr.progress = TRUE)} is set.}
}
\value{
A \code{\link[posterior]{draws_array}}, by chain where chains gave the draws. \code{lp__} is the log
density, and \code{lp_approx__} that of the approximation.
}
\seealso{\code{\link{stanslr_verdict}}, \code{\link{validate_stanslr}}}
\examples{
\dontrun{
program <- tempfile(fileext = ".stan")
writeLines("data { int k; } parameters { real<lower=0, upper=1> p; }
            model { k ~ binomial(10, p); }", program)
fit <- fit_stanslr(program, list(k = 3))
bayesplot::mcmc_hist(fit, "p")
}
}
