\name{stanslr_verdict}
\alias{stanslr_verdict}
\title{Whether to trust a fit}
\description{The verdict that is printed with a fit, as a list.}
\usage{
stanslr_verdict(fit)
}
\arguments{
\item{fit}{A fit from \code{\link{brm_stanslr}} or \code{\link{fit_stanslr}}.}
}
\value{
\item{verdict}{\code{"good"}, \code{"approximate"} or \code{"unreliable"}.}
\item{reasons}{Why it is not good. Each has its own \code{verdict}, its \code{parameters} and a
  \code{message}. A parameter that brms hides is named after the one that it shows, as in
  \code{r_herd[3,Intercept] (as z_1[1,3])}.}
\item{method, method_detail}{How the draws were made.}
\item{draws, seed, n_gradients, cpu_seconds}{The fit's settings and cost.}
}
