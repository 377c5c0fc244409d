"""Write the saved fits that every later release must open, one for each kind of q.

    python tests/workflow/saved/make.py             adds those that are missing
    python tests/workflow/saved/make.py --replace   only before a format version is released

Each program has a vector `u` of independent uniforms under its exact posterior, so the test
knows the right distribution without trusting any fit.
"""

import hashlib
import json
import sys
import tempfile
import warnings
from pathlib import Path

import stanslr
from stanslr.results.archive import VERSION

GAUSSIAN_LATENTS = """
parameters { real<lower=0> s; vector[30] x; }
model { s ~ gamma(6, 3); x[1] ~ normal(0, s); x[2:] ~ normal(0.5 * x[:29], s); }
generated quantities {
  vector[3] u = [gamma_cdf(s | 6, 3), Phi(x[1] / s), Phi((x[30] - 0.5 * x[29]) / s)]';
}
"""
SKEWED_LATENTS = """
parameters { real<lower=0> s; vector[30] x; }
model { s ~ lognormal(0, 0.3); x ~ gumbel(0, s); }
generated quantities {
  vector[3] u = [lognormal_cdf(s | 0, 0.3), gumbel_cdf(x[1] | 0, s), gumbel_cdf(x[30] | 0, s)]';
}
"""
NONCENTRED_WALK = """
parameters { real<lower=0> s; vector[24] z; }
transformed parameters { vector[24] walk = s * cumulative_sum(z); }
model { s ~ lognormal(0, 1); walk ~ std_normal(); target += 24 * log(s); }
generated quantities { vector[3] u = [lognormal_cdf(s | 0, 1), Phi(walk[1]), Phi(walk[24])]'; }
"""
CURVED_TOP = """
parameters { real a; real b; }
model { a ~ normal(0, 1); b ~ normal(0.3 * square(a), 1); }
generated quantities { vector[2] u = [Phi(a), Phi(b - 0.3 * square(a))]'; }
"""
TWO_MODES = """
parameters { real x; }
model { target += log_mix(0.3, normal_lpdf(x | -1.5, 0.2), normal_lpdf(x | 1.5, 0.2)); }
generated quantities { vector[1] u = [0.3 * Phi((x + 1.5) / 0.2) + 0.7 * Phi((x - 1.5) / 0.2)]'; }
"""
GAMMA_CHAIN = """
parameters { real<lower=0> rate; vector<lower=0>[4] x; real<lower=0, upper=1> p; }
model { rate ~ gamma(5, 2); x ~ gamma(0.8, rate); p ~ beta(2, 7); }
generated quantities {
  vector[3] u = [gamma_cdf(rate | 5, 2), gamma_cdf(x[4] | 0.8, rate), beta_cdf(p | 2, 7)]';
}
"""
CASES = {
    "gaussian_latents": (GAUSSIAN_LATENTS, {}),
    "skewed_latents": (SKEWED_LATENTS, {}),
    "noncentred_walk": (NONCENTRED_WALK, {}),
    "curved_top": (CURVED_TOP, {}),
    "two_modes": (TWO_MODES, {}),
    "prior_blocks": (GAMMA_CHAIN, {"structure": "prior"}),
}


def write(path: Path, code: str, options: dict) -> None:
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder) / f"{path.stem}.stan"
        program.write_text(code)
        fit = stanslr.fit(program, seed=1, draws=8, backend="embedded", **options)
    fit.save(path)
    expected = {
        "draws_sha256": hashlib.sha256(fit.draws().astype("<f8").tobytes()).hexdigest(),
        "last_u": fit.stan_variable("u")[-1].tolist(),
        "verdict": fit.verdict,
        "r_squared": fit.r_squared,
        "n_gradients": fit.n_gradients,
    }
    path.with_suffix(".json").write_text(json.dumps(expected, indent=2) + "\n")
    print(f"{path.name}: {fit._record.origin.kind}, {fit.verdict}, {path.stat().st_size} bytes")


if __name__ == "__main__":
    folder = Path(__file__).parent / f"version_{VERSION}"
    folder.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", stanslr.StanslrWarning)  # each verdict is printed anyway
    for name, (code, options) in CASES.items():
        path = folder / f"{name}.stanslr"
        if "--replace" in sys.argv or not path.exists():
            write(path, code, options)
