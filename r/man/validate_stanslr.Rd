\name{validate_stanslr}
\alias{validate_stanslr}
\title{Check a fit against NUTS}
\description{
Runs NUTS on the fit's program and data, and compares the two. Do this
once for each new kind of model, on a subset of the data if NUTS is slow.
}
\usage{
validate_stanslr(fit, chains = 4, iter_warmup = 1000, iter_sampling = 1000,
                 adapt_delta = 0.8, flags = character(), silent = 1)
}
\arguments{
\item{fit}{A fit from \code{\link{brm_stanslr}} or \code{\link{fit_stanslr}}.}
\item{chains, iter_warmup, iter_sampling, adapt_delta}{The settings of NUTS.}
\item{flags}{More words for the command, such as \code{c("--sampler", "cmdstan")}.}
\item{silent}{2 hides progress and messages.}
}
\value{
\item{passed}{Whether NUTS did well, and every quantity agrees with it.}
\item{conclusive, nuts_problems}{Whether NUTS did well enough to judge, and if not, why.}
\item{sampler}{What ran NUTS: \code{"cmdstan"}, or \code{"embedded"} where there is no CmdStan.}
\item{errors}{A data frame, with any that differ first, and parameters before outputs. \code{shift} is in standard deviations, and
  \code{spread} is the log ratio of widths. Each has a Monte Carlo standard error.}
}
