\name{stanslr_verdict}
\alias{stanslr_verdict}
\alias{stanslr_methods}
\title{Whether to trust a fit}
\description{The verdict that is printed with a fit, as a list. That of pooled fits is their worst.
\code{stanslr_methods} prints a paragraph for a methods section and the works to cite, and returns
them invisibly.}
\usage{
stanslr_verdict(fit)
stanslr_methods(fit)
}
\arguments{
\item{fit}{A fit from \code{\link{brm_stanslr}} or \code{\link{fit_stanslr}}.}
}
\value{
\item{verdict}{\code{"good"}, \code{"approximate"} or \code{"unreliable"}.}
\item{reasons}{Why it is not good. Each has its own \code{verdict}, its \code{parameters} and a
  \code{message}. A parameter that brms hides is named after the one that it shows, as in
  \code{r_herd[3,Intercept] (as z_1[1,3])}.}
\item{method, method_detail, chains}{How the draws were made.}
\item{effective_draws}{For draws of the approximation, what they are worth after its check.}
\item{draws, seed, n_gradients, cpu_seconds}{The fit's settings and cost.}
}
