\name{brm_stanslr}
\alias{brm_stanslr}
\alias{update.stanslr_brmsfit}
\title{Fit a brms formula}
\description{
Fits the model that \code{\link[brms]{brm}} would, with no C++ compiler. A fit that is doubted gives
a warning of class \code{stanslr_doubt}, and so do \code{kfold} and \code{reloo} if a refit is.
}
\usage{
brm_stanslr(formula, data, ..., draws = 4000, seed = NA, refine = NULL,
            flags = character())

\method{update}{stanslr_brmsfit}(object, formula., newdata = NULL, ...)
}
\arguments{
\item{formula, data}{As for \code{\link[brms]{brm}}.}
\item{...}{Other arguments of \code{\link[brms]{brm}}. Those for its samplers and compilers, such
  as \code{chains}, \code{iter}, \code{control} and \code{backend}, are not used. Of a list of
  initial values for each chain, the first is used. \code{update} also takes the arguments below,
  and by default keeps all of them but the seed.}
\item{draws}{The number of draws.}
\item{seed}{The same seed gives the same draws. By default it follows from \code{\link{set.seed}}.}
\item{refine}{Whether and how to correct the draws: \code{"auto"} (if the verdict is not good),
  \code{TRUE}, \code{FALSE}, \code{"importance"} or \code{"mcmc"}. By default the command chooses.}
\item{flags}{More words for the command, such as \code{c("--backend", "compiled")}. They are listed
  by \command{stanslr fit --help}.}
\item{object}{A fit from \code{brm_stanslr}.}
\item{formula., newdata}{As for \code{\link[brms]{update.brmsfit}}.}
}
\details{
The fit holds no compiled model. For \code{bridge_sampler} and \code{loo(moment_match = TRUE)}, brms
must compile one with rstan; \code{loo(reloo = TRUE)} and \code{kfold} refit with stanslr.
}
\value{A \code{brmsfit}, with its draws as one chain in random order.}
\seealso{\code{\link{stanslr_verdict}}, \code{\link{validate_stanslr}}}
\examples{
\dontrun{
fit <- brm_stanslr(count ~ zBase * Trt + (1 | patient), brms::epilepsy, poisson())
summary(fit)
brms::pp_check(fit)
simpler <- update(fit, . ~ . - zBase:Trt)
brms::loo(fit, simpler)
}
}
