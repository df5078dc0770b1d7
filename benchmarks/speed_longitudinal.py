"""The speed of the mixed model, the mixture and their imputers, beside R's lme4 and flexmix."""

import tracemalloc
import warnings
from functools import partial

import numpy as np

import curekit as ck
from benchmarks.timing import r_seconds, report, seconds

N_STARTS, N_STREAMS, N_SWEEPS, N_ROUNDS = 5, 5, 30, 3


def long(X, y):
    return X.join(y).reset_index(names="id").melt(["id", *X], var_name="time", value_name="y").dropna()


def slopes(n):
    model = ck.LinearMixedModel(random="slope", time_interactions=["treated"])
    return partial(model.fit, *ck.datasets.make_dropout_data(n, random_state=0))


def mixture(n):
    model = ck.GLMMixture(features={"membership": []}, n_init=N_STARTS, random_state=0)
    return partial(model.fit, *ck.datasets.make_lmar_data("mixture", n, mechanism=None, random_state=0))


def sweeps(n):
    """Time whole fits, so that each sweep also carries its share of the set-up."""
    imputer = ck.LMARImputer(ck.LinearMixedModel(), {"x2": ["latent"]}, max_iter=N_SWEEPS, n_imputations=N_STREAMS)
    return partial(imputer.set_params(random_state=0).fit, *ck.datasets.make_lmar_data("mixed", n, random_state=0))


def grid(n):
    pooled = ck.PooledEstimator(ck.DropoutImputer(shift_by="treated", random_state=0), ck.VisitRegression())
    shifts = {"imputer__shift": dict.fromkeys((0, 1), np.linspace(-2, 2, 21))}
    return partial(ck.sensitivity_analysis, pooled, *ck.datasets.make_dropout_data(n, random_state=0), shifts)


def megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def alternate(first, second):
    """Return two best times from alternating rounds, so that a drift in the machine's speed falls on both."""
    return np.min([(first(), second()) for _ in range(N_ROUNDS)], axis=0)


def main():
    warnings.simplefilter("ignore", ck.ConvergenceWarning)
    sizes = {slopes: 1000, mixture: 5000, sweeps: 500, grid: 1000}
    ours = {work: seconds(work(sizes[work])) for work in (slopes, mixture, grid)}

    lmer = r_seconds(["lme4"], long(*slopes(1000).args), "lmer(y ~ treated * time + (time | id), d)")
    report("Random slopes, 1,000 subjects by 6 visits", ours[slopes], "`lmer`", lmer)
    X, y = mixture(5000).args
    call = f"refit(stepFlexmix(y ~ x1 + x2, data = d, k = 2, nrep = {N_STARTS}, verbose = FALSE))"
    flexmix = r_seconds(["flexmix"], X.assign(y=y), call, "set.seed(0)", warm_up=False)
    report("Two normal components, n = 5,000", ours[mixture], "`flexmix` and `refit`", flexmix)
    complete = long(*ck.datasets.make_lmar_data("mixed", mechanism=None, random_state=0))
    call = "lmer(y ~ x1 + x2 + time + (1 | id), d)"
    fit, one_fit = alternate(partial(seconds, sweeps(500), 1), partial(r_seconds, ["lme4"], complete, call, repeats=1))
    report("One sweep of `LMARImputer`, n = 500", fit / (N_STREAMS * N_SWEEPS), "one `lmer` fit", one_fit)
    report("21 × 21 shifts, n = 1,000", ours[grid], "one `lmer` fit", lmer, as_cost=True)

    for work, n in sizes.items():
        small, large = alternate(*(partial(seconds, work(size), 1, warm_up=False) for size in (n, 10 * n)))
        report(f"{work.__name__}, n = {10 * n:,}", large, f"itself at {n:,}", small, as_cost=True)
    for work, n in sizes.items():
        print(f"Peak allocation of {work.__name__}: {megabytes(work(n)):.1f} MB, then {megabytes(work(10 * n)):.1f} MB")


if __name__ == "__main__":
    main()
