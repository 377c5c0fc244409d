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
            flags = character(), time_limit = NULL, max_evaluations = NULL)

\method{update}{stanslr_brmsfit}(object, formula., newdata = NULL, ...)
}
\arguments{
\item{formula, data}{As for \code{\link[brms]{brm}}.}
\item{...}{Other arguments of \code{\link[brms]{brm}}. Those for its samplers and compilers, such
  as \code{chains}, \code{iter}, \code{control} and \code{backend}, are not used. \code{threads} is the
  number of cores. \code{init} may be an earlier fit, to start from; of a list of initial values for
  each chain, the first is used. \code{update} also takes the arguments below,
  and by default keeps all of them but the seed.}
\item{draws}{The number of draws.}
\item{seed}{The same seed gives the same draws. By default it follows from \code{\link{set.seed}}.}
\item{refine}{Whether and how to correct the draws: \code{"auto"} (if the verdict is not good),
  \code{TRUE}, \code{FALSE}, \code{"importance"} or \code{"mcmc"}. By default the command chooses.}
\item{flags}{More words for the command, such as \code{c("--backend", "compiled")}. They are listed
  by \command{stanslr fit --help}.}
\item{time_limit, max_evaluations}{Stop after so many seconds, or evaluations of the model, with the
  best fit so far. \code{\link{refine_stanslr}} goes on from it.}
\item{object}{A fit from \code{brm_stanslr}.}
\item{formula., newdata}{As for \code{\link[brms]{update.brmsfit}}.}
}
\details{
Nothing needs a compiler: \code{kfold} and \code{reloo} refit with stanslr, and
\code{loo(moment_match = TRUE)} and \code{\link[=bridge_sampler.stanslr_brmsfit]{bridge_sampler}} use
its density, with no need for \code{save_pars}.

Where chains gave the draws, the fit holds those chains, and \code{nuts_params} their divergences.
Draws of the approximation form one chain. \code{summary}, \code{summarise_draws}, \code{rhat} and
\code{neff_ratio} then give no Rhat, and an ESS that counts the error of the check that the
approximation passed. Computed from \code{as_draws(fit)}, those figures would mean nothing.
}
\value{A \code{brmsfit}.}
\seealso{\code{\link{stanslr_verdict}}, \code{\link{validate_stanslr}},
  \code{\link{brm_multiple_stanslr}}}
\examples{
\dontrun{
fit <- brm_stanslr(count ~ zBase * Trt + (1 | patient), brms::epilepsy, poisson())
summary(fit)
brms::pp_check(fit)
simpler <- update(fit, . ~ . - zBase:Trt)
brms::loo(fit, simpler)
}
}
