"""The result that users hold."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from stanslr._arrays import Floats
from stanslr._solution import Step
from stanslr.api.drawing import Allowance, Interrupted
from stanslr.api.options import check_choice, check_limits, check_quantiles, whole_number
from stanslr.api.refinement import draw_again, run_refinement
from stanslr.api.resources import working_on
from stanslr.diagnostics.assessment import Reason, Verdict
from stanslr.errors import InputError
from stanslr.results import plots, selection, stan_csv, summary
from stanslr.results.convergence import plot_convergence
from stanslr.results.files import PathLike, check_writable
from stanslr.results.inference_data import Chosen, to_arviz
from stanslr.results.methods import methods_text
from stanslr.results.record import Method, Record
from stanslr.results.variables import Layout
from stanslr.structure.description import Structure

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from stanslr.results.evidence.estimators import LogEvidence
    from stanslr.validation.validate import Validation

_MOST_PANELS = 100
_REFINEMENT_OF_METHOD = {"importance resampling": "importance", "mcmc": "mcmc"}


class Fit:
    """Posterior draws with a verdict on them. Made by `stanslr.fit`, `Model.fit` and `load`.

    Arrays of draws are read-only views of one matrix; copy one to change it.
    """

    def __init__(self, record: Record) -> None:
        record.sample.values.flags.writeable = False
        self._record = record
        self._seeds_used = 0

    # Draws

    @property
    def column_names(self) -> tuple[str, ...]:
        """Stan's name for each column of `draws`, such as `theta[1,2]`."""
        return self._record.column_names

    def draws(self) -> Floats:
        """Unweighted draws, one a row."""
        return self._record.sample.values

    def stan_variable(self, var: str) -> NDArray[Any]:
        """One variable: the draws along the first axis, then its shape in Stan."""
        return self._layout.extract(var, self._record.sample.values)

    def stan_variables(self) -> dict[str, NDArray[Any]]:
        """Every variable by name."""
        return {name: self.stan_variable(name) for name in self._layout.names}

    def draws_pd(self, vars: str | Sequence[str] | None = None) -> "pd.DataFrame":
        """A copy of the draws of these variables or elements, or of all, as a data frame."""
        import pandas as pd

        if vars is None:
            return pd.DataFrame(self.draws(), columns=list(self.column_names), copy=True)
        names, values = self._select(vars)
        return pd.DataFrame(values, columns=names, copy=False)

    def summary(
        self,
        vars: str | Sequence[str] | None = None,
        *,
        quantiles: Sequence[float] = summary.QUANTILES,
    ) -> "pd.DataFrame":
        """Each column's mean, standard deviation and quantiles, and their precision.

        `MCSE` is the Monte Carlo error of the mean. It, `ESS_bulk`, `ESS_tail` and `R_hat` are NaN
        where they do not exist: only chains have an R-hat.
        """
        import pandas as pd

        levels, (names, values) = check_quantiles(quantiles), self._select(vars)
        table = summary.summarize(self._record, values, levels)
        return pd.DataFrame(table, names, summary.headings(levels))

    def sample(self, n: int = 1000, *, seed: int | None = None) -> "Fit":
        """A fit with `n` fresh draws, made the way these were, with no new optimization."""
        n, seed = whole_number("n", n, least=1), self._seed_or_next(seed)
        record = selection.drawable(self._record)
        if self.method == "variational":
            return Fit(draw_again(record, n, seed))
        record = _refined(record, _REFINEMENT_OF_METHOD[self.method], n, seed)
        summary.warn_unless_good(record)
        return Fit(record)

    # Whether to trust them

    @property
    def verdict(self) -> Verdict:
        """`"good"`, `"approximate"` or `"unreliable"`."""
        return self._record.assessment.verdict

    @property
    def reasons(self) -> tuple[Reason, ...]:
        """Why the verdict is not good. Each has `.message`, `.parameters` and `.verdict`."""
        return self._record.assessment.reasons

    @property
    def r_squared(self) -> float:
        """The share of the variance of log p that log q explains."""
        return float(self._record.assessment.r_squared)

    @property
    def pareto_k(self) -> float:
        """The tail index of the importance weights p / q."""
        return float(self._record.assessment.pareto_k)

    @property
    def elbo(self) -> float:
        """The evidence lower bound, less the constants that Stan drops."""
        return float(self._record.assessment.elbo)

    @property
    def converged(self) -> bool:
        return self._record.converged

    # How they were made

    @property
    def method(self) -> Method:
        """`"variational"`, or after refinement `"importance resampling"` or `"mcmc"`."""
        return self._record.method

    @property
    def method_detail(self) -> str:
        """After refinement, the sampler's settings or how many draws are distinct."""
        return self._record.method_detail

    @property
    def structure(self) -> Structure:
        """The blocks, parents and families of the fitted q. Print it."""
        return self._record.structure

    @property
    def optimizer(self) -> str:
        return self._record.optimizer

    @property
    def trace(self) -> tuple[Step, ...]:
        """The optimizer's iterations; `pandas.DataFrame(fit.trace)` tabulates them."""
        return self._record.trace

    @property
    def seed(self) -> int:
        """The seed of the fit, whether given or chosen."""
        return self._record.seed

    @property
    def n_gradients(self) -> int:
        """Evaluations of the log density or its gradient, over every step of the fit."""
        return int(self._record.cost.n_gradients)

    @property
    def cpu_seconds(self) -> float:
        """The process's CPU time from the analysis to the verdict, with any refinement."""
        return self._record.cost.cpu_seconds

    # With NUTS

    def refine(
        self,
        *,
        method: Literal["auto", "importance", "mcmc"] = "auto",
        draws: int | None = None,
        seed: int | None = None,
        max_evaluations: int | None = None,
        time_limit: float | None = None,
    ) -> "Fit":
        """A new fit with its own verdict: this one finished, if it was stopped, or corrected."""
        fit = self._refine(method, draws, seed, max_evaluations, time_limit)
        summary.warn_unless_good(fit._record)
        return fit

    def validate(
        self,
        nuts: Any = None,
        *,
        seed: int | None = None,
        sampler: Literal["auto", "cmdstan", "embedded"] = "auto",
        chains: int = 4,
        iter_warmup: int = 1000,
        iter_sampling: int = 1000,
        adapt_delta: float = 0.8,
    ) -> "Validation":
        """Compare the draws with a new NUTS run, or with a `CmdStanMCMC` or its CSV files."""
        from stanslr.validation.validate import validate

        return validate(
            self._record,
            nuts,
            seed=self._seed_or_own(seed),
            sampler=sampler,
            chains=chains,
            iter_warmup=iter_warmup,
            iter_sampling=iter_sampling,
            adapt_delta=adapt_delta,
        )

    def create_inits(self, seed: int | None = None, chains: int = 4) -> Any:
        """For `CmdStanModel.sample(inits=...)`: one dict a chain, or a dict if there is one."""
        from stanslr.validation.warm_start import create_inits

        chains = whole_number("chains", chains, least=1)
        with working_on(self._record.target):
            return create_inits(self._record, self._seed_or_own(seed), chains)

    def inv_metric(self, *, dense: bool = False) -> Floats:
        """For `CmdStanModel.sample(inv_metric=...)`: the unconstrained variances or covariance."""
        from stanslr.validation.warm_start import inv_metric

        with working_on(self._record.target):
            return inv_metric(self._record, dense=dense)

    # Comparing models

    def log_evidence(
        self, *, draws: int = 4000, seed: int | None = None, as_written: bool = False
    ) -> "LogEvidence":
        """The log marginal likelihood and its standard error, as a named pair.

        It restores the constants that `~` drops, and scales each prior to its parameter's bounds.
        It refuses a doubted fit, an improper prior, and a prior whose integral it cannot tell.

        Args:
            draws: How many new draws of q to weigh.
            seed: For those draws; by default the fit's.
            as_written: Take the priors to integrate to one, and neither check nor scale them.
        """
        from stanslr.results.evidence.integral import log_evidence

        draws, seed = whole_number("draws", draws, least=1000), self._seed_or_own(seed)

        def run_chains(n: int) -> Record:
            return _refined(selection.drawable(self._record), "mcmc", n, seed)

        with working_on(self._record.target):
            return log_evidence(
                self._record, run_chains, draws=draws, seed=seed, as_written=as_written
            )

    # Files and other tools

    def methods_text(self) -> str:
        """A paragraph for a methods section, filled in from this fit, and the works to cite."""
        return methods_text(self._record, self._layout, import_module("stanslr").__version__)

    def save(self, path: PathLike) -> None:
        """Write the draws, diagnostics, q, program and data to one file for `stanslr.load`."""
        from stanslr.results.archive import save_record

        save_record(self._record, path)

    def save_output_files(self, dir: PathLike | None = None) -> Path:
        """Write a Stan CSV file and its config, overwriting nothing. Returns the CSV's path.

        Chains are also written as a sampler's files, in a folder of that name plus `_chains`.
        """
        return stan_csv.write_output_files(self._record, dir or ".")

    def save_report(self, path: PathLike, *, validation: "Validation | None" = None) -> None:
        """Write the verdict, summary and plots as one self-contained HTML page."""
        from stanslr.results.report import Overlay, write_report

        check_writable(path)
        overlay = None
        if validation is not None:
            names = validation.worst(selection.MOST_MARGINALS // 2)
            columns = [validation.column_names.index(name) for name in names]
            ours, theirs = validation.fit_draws[:, columns], validation.nuts_draws[:, columns]
            overlay = Overlay(str(validation), names, ours, theirs)
        write_report(self._record, self._layout, path, self.methods_text(), overlay)

    def to_arviz(
        self,
        *,
        log_likelihood: Chosen | None = None,
        posterior_predictive: Chosen = (),
        observed_data: str | Sequence[str] | None = None,
        coords: Mapping[str, Any] | None = None,
        dims: Mapping[str, Sequence[str]] | None = None,
    ) -> Any:
        """The draws for ArviZ, by chain if they have any, with the data and both densities.

        Args:
            log_likelihood: The variables that hold it; by default `log_lik`.
            posterior_predictive: The variables that hold replicated data. Here and above, a dict
                such as `{"y": "y_rep"}` names each after its data, as ArviZ's plots expect.
            observed_data: By default, the data that the program gives a density.
            coords: The labels along each dimension.
            dims: The names of each variable's dimensions.
        """
        if log_likelihood is None:
            has_draws = "log_lik" in set(self._layout.names) - self._record.empty_variables.keys()
            log_likelihood = "log_lik" if has_draws else ()
        moved = {"log_likelihood": log_likelihood, "posterior_predictive": posterior_predictive}
        return to_arviz(self._record, self._layout, moved, observed_data, coords, dims)

    # Pictures

    def plot_marginals(self, vars: str | Sequence[str] | None = None) -> "Figure":
        """Histograms of these variables or elements; by default of up to 24 parameters."""
        if vars is None:
            columns = selection.telling_columns(self._record, self._layout)
            vars = [self._record.column_names[index] for index in columns]
        names, values = self._select(vars)
        if len(names) > _MOST_PANELS:
            raise InputError(
                f"That is {len(names):,} panels, and one figure holds {_MOST_PANELS}. "
                f"Name fewer variables, or single elements such as {names[-1]!r}."
            )
        return plots.plot_marginals(names, {"stanslr": values})

    def plot_convergence(self) -> "Figure":
        """Trace and rank plots of the slowest parameters or, without chains, the fit of q."""
        return plot_convergence(self._record, self._layout)

    def plot_structure(self) -> "Figure":
        """The order in which the approximation draws the parameters."""
        return plots.plot_structure(self.structure)

    def __repr__(self) -> str:
        n_draws, n_columns = self._record.sample.values.shape
        return (
            f"<stanslr.{type(self).__name__} {self._record.origin.name}: {n_draws:,} draws "
            f"({self.method}) of {n_columns:,} columns, verdict {self.verdict}>"
        )

    def __str__(self) -> str:
        figures = ", ".join(f"{k} {v}" for k, v in summary.key_figures(self._record).items())
        table = summary.summary_text(self._record, self._layout)
        lines = [table, "", figures, *filter(None, [self.method_detail])]
        return "\n".join([*lines, summary.verdict_text(self._record)])

    def _repr_html_(self) -> str:
        from stanslr.results.report import notebook_view

        return notebook_view(self._record, self._layout)

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self._record,), {"_seeds_used": self._seeds_used}

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self._record.column_names, self._record.empty_variables)

    def _refine(
        self,
        method: str,
        draws: int | None,
        seed: int | None,
        max_evaluations: int | None,
        time_limit: float | None,
        progress: bool | None = None,
    ) -> "Fit":
        """`refine` without the warning, for callers that report the verdict themselves."""
        limits = check_limits(max_evaluations, time_limit)
        check_choice("method", method, ("auto", "importance", "mcmc"))
        n = self._record.full_count if draws is None else whole_number("draws", draws, 1)
        record, seed = selection.drawable(self._record), self._seed_or_own(seed)
        with carrying_the_fit():
            return Fit(run_refinement(record, method, n, seed, Allowance.of(*limits), progress))

    def _select(self, vars: str | Sequence[str] | None) -> tuple[list[str], Floats]:
        names, values = self._record.column_names, self._record.sample.values
        if vars is None:
            return list(names), values
        columns = selection.chosen_columns(self._record, self._layout, vars)
        return [names[index] for index in columns], values[:, columns]

    def _seed_or_own(self, seed: int | None) -> int:
        return self.seed if seed is None else whole_number("seed", seed, least=0)

    def _seed_or_next(self, seed: int | None) -> int:
        """A new seed at each call. It follows from these draws, so a script can be repeated."""
        if seed is not None:
            return whole_number("seed", seed, least=0)
        self._seeds_used += 1
        # The first draws tell this fit from those sampled from it, which share its seed.
        first = self._record.sample.values[0, :8].tobytes() + self._record.sample.log_p[0].tobytes()
        entropy = [self.seed, self._seeds_used, int.from_bytes(first)]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0] >> 1)


@contextmanager
def carrying_the_fit() -> Iterator[None]:
    """The user's own Ctrl-C goes on its way, with the fit so far as its `fit`."""
    try:
        yield
    except Interrupted as stop:
        vars(stop.interrupt)["fit"] = Fit(stop.record)
        raise stop.interrupt from None


def _refined(record: Record, method: str, n: int, seed: int) -> Record:
    with carrying_the_fit():
        return run_refinement(record, method, n, seed, Allowance.of())
