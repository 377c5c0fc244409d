\name{brm_multiple_stanslr}
\alias{brm_multiple_stanslr}
\title{Fit a brms formula to multiply imputed data}
\description{
Fits each data set and pools the draws, as \code{\link[brms]{brm_multiple}} does. The pooled fit has
one chain for each data set, and the worst of their verdicts, as does any result of
\code{\link[brms]{combine_models}}.
}
\usage{
brm_multiple_stanslr(formula, data, ..., seed = NA, combine = TRUE)
}
\arguments{
\item{formula, ...}{As for \code{\link{brm_stanslr}}. \code{data2} is a list with an entry for each
  data set.}
\item{data}{A list of data frames, or the result of mice.}
\item{seed}{Each fit's seed follows from it.}
\item{combine}{\code{FALSE} returns the list of fits, each of which can be refined and validated.}
}
\value{A \code{brmsfit}, or a list of them.}
