\name{refine_stanslr}
\alias{refine_stanslr}
\title{Go on from a fit}
\description{
Finishes a fit that a limit stopped, or replaces its draws by those of exact chains. If the fit came
with \code{file}, that file is brought up to date.
}
\usage{
refine_stanslr(fit, method = "auto", draws = NULL, seed = NULL, time_limit = NULL,
               max_evaluations = NULL, threads = NULL, silent = 1)
}
\arguments{
\item{fit}{A fit from \code{\link{brm_stanslr}} or \code{\link{fit_stanslr}}.}
\item{method}{\code{"mcmc"} always gives chains, and \code{"importance"} resamples.}
\item{draws, seed}{By default, those that the fit was asked for.}
\item{time_limit, max_evaluations, threads, silent}{As for \code{\link{fit_stanslr}}.}
}
\value{A fit of the same kind, with its own verdict.}
