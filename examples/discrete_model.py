"""Which measurements are outliers? A model with discrete parameters, which Stan cannot declare."""

import numpy as np

import stanslr

OUTLIER_SHARE, OUTLIER_SD, PRIOR_SD = 0.1, 6.0, 10.0


class Outliers:
    """y[i] is normal about mu, with standard deviation 1, or 6 if it is an outlier."""

    def __init__(self, y):
        self.y = y
        self.parameters = {
            "mu": {},
            # With mu as a parent, q can make each flag's probability depend on it.
            "outlier": {"shape": len(y), "support": "binary", "parents": ["mu"]},
        }

    def log_density(self, values):
        mu, outlier = values["mu"], values["outlier"]
        sd = np.where(outlier, OUTLIER_SD, 1.0)
        prior = outlier.sum() * np.log(OUTLIER_SHARE / (1 - OUTLIER_SHARE))
        prior -= 0.5 * (mu / PRIOR_SD) ** 2
        return prior - (np.log(sd) + 0.5 * ((self.y - mu) / sd) ** 2).sum()

    def gradient(self, values):
        mu, sd = values["mu"], np.where(values["outlier"], OUTLIER_SD, 1.0)
        return {"mu": ((self.y - mu) / sd**2).sum() - mu / PRIOR_SD**2}


def main():
    y = np.random.default_rng(1).normal(2, 1, 10)
    y[:2] += [7, -3.5]
    fit = stanslr.fit(Outliers(y), seed=1)
    print(fit.structure)
    mu = fit.stan_variable("mu")
    print(f"\nmu: {mu.mean():.2f} ± {mu.std():.2f}   R²: {fit.r_squared:.4f}   {fit.verdict}")
    for value, share in zip(y, fit.stan_variable("outlier").mean(axis=0), strict=True):
        print(f"y = {value:5.2f}   P(outlier) = {share:.2f}")


if __name__ == "__main__":
    main()
