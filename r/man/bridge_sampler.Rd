\name{bridge_sampler.stanslr_brmsfit}
\alias{bridge_sampler.stanslr_brmsfit}
\alias{bridge_sampler.stanslr_draws}
\title{The marginal likelihood}
\description{
stanslr's own estimate, which \code{bayes_factor} and \code{post_prob} also use. It refuses a fit
that is not good, an improper prior, and a prior whose integral it cannot tell. brms's slopes need
a prior, since they have none by default.
}
\usage{
\method{bridge_sampler}{stanslr_brmsfit}(samples, ..., as_written = FALSE,
               draws = NULL, seed = NULL, silent = 1)

\method{bridge_sampler}{stanslr_draws}(samples, ..., as_written = FALSE,
               draws = NULL, seed = NULL, silent = 1)
}
\arguments{
\item{samples}{A fit from \code{\link{brm_stanslr}} or \code{\link{fit_stanslr}}.}
\item{...}{The settings of bridgesampling, which are not used.}
\item{as_written}{Take the priors to integrate to one, as bridgesampling does. Otherwise they are
  checked, and scaled to their bounds. The prior of K ordered thresholds is then multiplied by K!.}
\item{draws}{How many draws of the approximation to weigh; by default 4000.}
\item{seed}{By default, the fit's.}
\item{silent}{2 hides progress and messages.}
}
\value{A \code{bridge} object, with the estimate \code{logml} and its standard error \code{mcse_logml}.}
