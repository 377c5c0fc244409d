"""One fit of the scale benchmark: `scale_one REQUEST_JSON ANSWER_PATH`."""

import resource

import stanslr
from benchmarks.isolation import serve
from benchmarks.measure import peak_megabytes
from benchmarks.methods.ours import timed_fit
from benchmarks.simulated import STUDIES


def answer(request: dict) -> dict:
    resource.setrlimit(resource.RLIMIT_AS, (request["bytes"], request["bytes"]))
    study = STUDIES[request["study"]]
    data, truth = study.simulate(request["size"])
    model = stanslr.Model(study.paths[0], data, backend=request["backend"])
    fit, figures = timed_fit(model, seed=1, keep=None if request["keep_all"] else list(truth))
    draws = {name: fit.stan_variable(name) for name in truth}
    z = {name: float((truth[name] - x.mean()) / x.std()) for name, x in draws.items()}
    return figures | {"megabytes": peak_megabytes(), "z": z, "worst_z": max(map(abs, z.values()))}


if __name__ == "__main__":
    serve(answer)
