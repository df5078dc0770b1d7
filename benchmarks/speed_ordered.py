"""Effective draws a second of ordered selection, beside the same model in JAGS on cell totals.

Both are judged on the slowest of the quantities that `summary` reports, by ArviZ's bulk effective sample size.
"""

import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import curekit as ck
from benchmarks.timing import ONE_THREAD, seconds
from curekit.bayes._posterior import mixing

N_CHAINS, JAGS_WARMUP = 4, 1000
SETTINGS = {"n_chains": N_CHAINS, "n_draws": 2500, "random_state": 0}

# Section 6.2.3 of Beesley (2018). JAGS normalises a truncated distribution, and takes precisions.
PRIOR = """
  eta0 ~ dnorm(0, 0.01); tau0 ~ dgamma(3, 1); mu[1, 1] ~ dnorm(eta0, tau0)
  for (i in 1:3) { p[i] ~ dunif(0, 1) }
  for (j in 1:(J - 1)) {
    piA[j] ~ dunif(0, 1); inA[j] ~ dbern(piA[j]); etaA[j] ~ dnorm(0, 0.01); tauA[j] ~ dgamma(3, 1)
    slabA[j] ~ dnorm(etaA[j], tauA[j]) ROW_LIMIT
    a[j] <- inA[j] * slabA[j]; mu[j + 1, 1] <- mu[j, 1] + a[j]; anyA[j] <- max(inA[1:j])
  }
  for (k in 1:(K - 1)) {
    piB[k] ~ dunif(0, 1); inB[k] ~ dbern(piB[k]); etaB[k] ~ dnorm(0, 0.01); tauB[k] ~ dgamma(3, 1)
    slabB[k] ~ dnorm(etaB[k], tauB[k]) T(0, )
    b[k] <- inB[k] * slabB[k]; mu[1, k + 1] <- mu[1, k] + b[k]; anyB[k] <- max(inB[1:k])
  }
  for (j in 1:(J - 1)) { for (k in 1:(K - 1)) {
    additive[j, k] <- mu[j + 1, 1] + mu[1, k + 1] - mu[1, 1]
    least[j, k] <- CELL_LIMIT
    chance[j, k] <- p[1] * anyA[j] * (1 - anyB[k]) + p[2] * (1 - anyA[j]) * anyB[k] + p[3] * anyA[j] * anyB[k]
    inAB[j, k] ~ dbern(ifelse(least[j, k] > additive[j, k] + 1e-9, 1, chance[j, k]))
    tauAB[j, k] ~ dgamma(3, 1)
    slabAB[j, k] ~ dnorm(additive[j, k], tauAB[j, k]) T(least[j, k], )
    ab[j, k] <- inAB[j, k] * (slabAB[j, k] - additive[j, k])
    mu[j + 1, k + 1] <- additive[j, k] + ab[j, k]
  } }
"""
NORMAL = """
  tau ~ dgamma(0.001, 0.001); within ~ dgamma((sum(n) - J * K) / 2, tau / 2)
  for (j in 1:J) { for (k in 1:K) { total[j, k] ~ dnorm(n[j, k] * mu[j, k], tau / n[j, k]) } }
"""
BINOMIAL = "for (j in 1:J) { for (k in 1:K) { total[j, k] ~ dbin(ilogit(mu[j, k]), n[j, k]) } }"

SCRIPT = """
suppressMessages(library(rjags))
d <- read.csv('data.csv'); cells <- list(d[[1]], d[[2]]); normal <- {normal}
if (normal) d$y <- (d$y - mean(d$y)) / summary(lm(d$y ~ interaction(cells)))$sigma
n <- tapply(d$y, cells, length); J <- nrow(n); K <- ncol(n)
data <- list(n = n, total = tapply(d$y, cells, sum), J = J, K = K)
if (normal) data$within <- sum((d$y - ave(d$y, cells))^2)
start <- function(chain) list(
  inA = rep(1, J - 1), inB = rep(1, K - 1), inAB = matrix(1, J - 1, K - 1), slabA = rep(0.5, J - 1),
  slabB = rep(0.5, K - 1), slabAB = outer(1:(J - 1), 1:(K - 1), '+') / 2, .RNG.name = 'base::Mersenne-Twister',
  mu = replace(matrix(NA, J, K), 1, 0), .RNG.seed = chain)
model <- jags.model('model.txt', data, lapply(1:{chains}, start), {chains}, n.adapt = {warmup}, quiet = TRUE)
began <- Sys.time()
draws <- coda.samples(model, c('mu', 'a', 'b', 'ab', if (normal) 'tau'), {draws}, progress.bar = 'none')
cat(as.numeric(Sys.time() - began, units = 'secs'))
writeBin(as.vector(t(as.matrix(draws))), 'draws.bin')
"""


def jags(X, y, normal, n_draws):
    """Return JAGS's draws and the seconds that they took, not counting compilation and warm-up."""
    limits = ("", "mu[j + 1, k]") if normal else ("T(0, )", "max(mu[j + 1, k], mu[j, k + 1])")
    prior = PRIOR.replace("ROW_LIMIT", limits[0]).replace("CELL_LIMIT", limits[1])
    script = SCRIPT.format(normal=str(normal).upper(), chains=N_CHAINS, warmup=JAGS_WARMUP, draws=n_draws)
    with tempfile.TemporaryDirectory() as folder:
        X.assign(y=y).to_csv(Path(folder, "data.csv"), index=False)
        Path(folder, "model.txt").write_text(f"model {{{prior}{NORMAL if normal else BINOMIAL}}}")
        Path(folder, "peer.R").write_text(script)
        done = subprocess.run(["Rscript", "peer.R"], cwd=folder, env=ONE_THREAD, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"JAGS failed:\n{done.stderr}")
        return np.fromfile(Path(folder, "draws.bin")).reshape(N_CHAINS, n_draws, -1), float(done.stdout)


def has_jags():
    command = ["Rscript", "-e", "library(rjags)"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def compare(name, model, X, y, jags_draws):
    time = seconds(lambda: model.fit(X, y))
    row = {"data": name, "seconds": time, "ess": model.ess_.min(), "rate": model.ess_.min() / time}
    if has_jags():
        draws, time = jags(X, y, isinstance(model, ck.OrderedSelectionRegressor), jags_draws)
        rhat, ess = mixing(draws)
        row |= {"JAGS seconds": time, "JAGS ess": ess.min(), "JAGS R-hat": rhat.max(), "JAGS rate": ess.min() / time}
        row["ratio"] = row["rate"] / row["JAGS rate"]
    else:
        print("Skipping JAGS, which is not installed. On Debian: apt-get install jags r-cran-rjags")
    return row


def square_table(side, per_cell):
    """Fit an additive table whose means rise by 2.8 residual deviations from corner to corner, in equal steps."""
    X = np.repeat(list(np.ndindex(side, side)), per_cell, axis=0)
    y = np.random.default_rng(0).normal(1.4 * X.sum(axis=1) / (side - 1))
    model = ck.OrderedSelectionRegressor(**SETTINGS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ck.ConvergenceWarning)
        time = seconds(lambda: model.fit(X, y), 1, warm_up=False)
    return {"side": side, "per cell": per_cell, "seconds": time, "ess": model.ess_.min(), "R-hat": model.rhat_.max()}


if __name__ == "__main__":
    rows = [
        compare(
            "toothgrowth", ck.OrderedSelectionRegressor("dose", **SETTINGS), *ck.datasets.load_toothgrowth(), 50_000
        ),
        compare("esoph", ck.OrderedSelectionClassifier(**SETTINGS), *ck.datasets.load_esoph(), 12_000),
    ]
    print(pd.DataFrame(rows).round(3).to_string(index=False))
    sizes = [(3, 10), (3, 100_000), (5, 10), (5, 100), (8, 10), (8, 100)]
    print(pd.DataFrame(square_table(*size) for size in sizes).round(3).to_string(index=False))
