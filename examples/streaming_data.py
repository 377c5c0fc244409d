"""Logistic regression on data that arrive in batches and are never all in memory."""

import numpy as np
from scipy.special import expit

import stanslr

TRUTH = np.array([-1.0, 0.5, 2.0])


class StreamedLogistic:
    """The prior is `log_density`; each batch of rows adds its `batch_log_density`."""

    def __init__(self, n_batches, rows):
        self.n_batches, self.rows = n_batches, rows
        self.parameters = {"beta": {"shape": len(TRUTH)}}

    def minibatches(self):
        """One pass over the data. A real model would read files or a database here."""
        for index in range(self.n_batches):
            rng = np.random.default_rng(index)
            x = np.column_stack([np.ones(self.rows), rng.normal(size=(self.rows, 2))])
            yield x, rng.random(self.rows) < expit(x @ TRUTH)

    def log_density(self, values):
        return -0.5 * np.sum((values["beta"] / 5) ** 2)

    def gradient(self, values):
        return {"beta": -values["beta"] / 25}

    def batch_log_density(self, values, batch):
        x, y = batch
        logit = x @ values["beta"]
        return np.sum(y * logit - np.logaddexp(0, logit))

    def batch_gradient(self, values, batch):
        x, y = batch
        return {"beta": (y - expit(x @ values["beta"])) @ x}


def main():
    fit = stanslr.fit(StreamedLogistic(n_batches=50, rows=1000), seed=1, draws=400)
    beta = fit.stan_variable("beta")
    for truth, mean, sd in zip(TRUTH, beta.mean(axis=0), beta.std(axis=0), strict=True):
        print(f"simulated {truth:5.2f}   fitted {mean:6.3f} ± {sd:.3f}")
    print(f"R²: {fit.r_squared:.4f} after {len(fit.trace)} minibatches: {fit.verdict}")


if __name__ == "__main__":
    main()
