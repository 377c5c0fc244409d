"""A cmdstanpy ADVI script, moved over by changing one line.

    python examples/move_from_advi.py

It was:

    model = cmdstanpy.CmdStanModel(stan_file=PROGRAM)
    vb = model.variational(data=DATA, seed=1, algorithm="fullrank", iter=20_000, draws=2000)

`stanslr.variational` takes that `model` as its first argument. It also takes the program's
path, as here, and then needs neither cmdstanpy nor CmdStan.
"""

from pathlib import Path

import stanslr

PROGRAM = Path(__file__).parents[1] / "stan_models" / "hierarchical_normal.stan"
DATA = PROGRAM.with_suffix(".json")

# One warning says that `algorithm` and `iter` are no longer needed.
vb = stanslr.variational(PROGRAM, data=DATA, seed=1, algorithm="fullrank", iter=20_000, draws=2000)

# The rest of the script is unchanged.
print("columns:", vb.column_names[:6])
print("draws:", vb.variational_sample.shape)
print("mean of tau:", vb.variational_params_dict["tau"])
print("group means:", vb.stan_variable("theta", mean=True).round(2))
print(vb.variational_sample_pd[["mu", "tau", "sigma"]].describe())

# And this is new.
print("verdict:", vb.verdict)
for reason in vb.reasons:
    print(reason)
