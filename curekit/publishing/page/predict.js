/* A patient's estimates with their limits, as Python's `predictions` gives them. */

/** The derivatives of each cell: by a fit's parameters, and then by independent errors of unit variance.
 * What is added counts `weight` times. */
class Slopes {
  constructor(nCells, width) {
    Object.assign(this, { nCells, width, weight: 1, sums: {}, values: new Float64Array(nCells * width) });
  }

  add(cell, position, slope) {
    this.values[cell * this.width + position] += this.weight * slope;
  }

  addTerms(cell, { start, terms }, slope) {
    const by = this.weight * slope,
      at = cell * this.width + start;
    for (let k = 0; by && k < terms.length; k++) this.values[at + k] += by * terms[k];
  }

  /** The delta method. `covariance` is the lower triangle, by rows. */
  variance(cell, { covariance, size }) {
    const { values, width } = this,
      first = cell * width;
    let total = 0;
    for (let i = 0, at = 0; i < size; at += ++i) {
      const own = values[first + i];
      if (!own) continue;
      let cross = 0;
      for (let k = 0; k < i; k++) cross += covariance[at + k] * values[first + k];
      total += own * (2 * cross + own * covariance[at + i]);
    }
    for (let i = size; i < width; i++) total += values[first + i] ** 2;
    return Math.max(total, 0);
  }
}

function meanOf(numbers) {
  return numbers[0] + numbers.reduce((total, x) => total + (x - numbers[0]), 0) / numbers.length;
}

/** Returns the mean of some numbers, and the sum of their squared distances from it. */
function spreadOf(numbers) {
  const mean = meanOf(numbers);
  return [mean, numbers.reduce((total, x) => total + (x - mean) ** 2, 0)];
}

function linearPredictors(model, fit, row) {
  const valueOf = termsOf(model.functions, row),
    predictors = {};
  for (const [name, { start, terms: positions, center, scale, coef }] of Object.entries(fit.designs)) {
    const terms = Float64Array.from(
      positions,
      (position, k) => (valueOf(model.terms[position]) - center[k]) / scale[k],
    );
    predictors[name] = { start, terms, value: dot(terms, coef) };
  }
  return predictors;
}

/** Returns each cell's mean over some complete rows. Its variance counts their spread too. */
function underFit(model, fit, rows) {
  const slopes = new Slopes(
    1 + model.curves.length * model.times.length,
    fit.size + (model.strata?.values.length ?? 1),
  );
  const engine = model.form === "multistate" ? multistate : oneEvent;
  const keys = rows.map(String),
    found = {};
  const values = rows.map((row, k) => {
    slopes.weight = keys.filter((key) => key === keys[k]).length; // equal rows are worked out once
    return (found[keys[k]] ??= engine(model, fit, row, linearPredictors(model, fit, row), slopes));
  });
  slopes.weight = 1;
  if (engine === multistate && fit.covariance) finishStates(fit, slopes);
  return sequence(slopes.nCells, (cell) => {
    const [estimate, squares] = spreadOf(values.map((cells) => cells[cell]));
    const variance = fit.covariance ? slopes.variance(cell, fit) / rows.length ** 2 + squares / rows.length : NaN;
    return { estimate, variance, df: Infinity };
  });
}

/** Rubin's rules, with the degrees of freedom of Barnard and Rubin. */
function pool(fits) {
  const m = fits.length;
  return m === 1
    ? fits[0]
    : fits[0].map((_, cell) => {
        const own = fits.map((cells) => cells[cell]),
          [estimate, squares] = spreadOf(own.map((each) => each.estimate));
        const between = ((1 + 1 / m) * squares) / (m - 1),
          variance = meanOf(own.map((each) => each.variance)) + between;
        const share = variance > 0 ? between / variance : 0,
          complete = own.reduce((total, { df }) => total + df, 0) / m;
        const observed = complete === Infinity ? 0 : (1 + 2 / (complete + 1)) / (complete * (1 - share));
        return { estimate, variance, df: share ? 1 / (share ** 2 / (m - 1) + observed) : complete };
      });
}

/** Each moves a probability by about `margin`, on a scale that keeps it in range. */
const SCALES = {
  survival: (p, margin) => p ** Math.exp(margin / (p * Math.log(p))),
  incidence: (p, margin) => 1 - SCALES.survival(1 - p, -margin),
  share: (p, margin) => expit(Math.log(p / (1 - p)) + margin / (p * (1 - p))),
};

function withLimits(model, scale, { estimate, variance, df }) {
  const table = model.critical,
    at = Math.min(1 / df, 1) * (table.length - 1),
    k = Math.min(Math.floor(at), table.length - 2);
  const margin = (table[k] + (at - k) * (table[k + 1] - table[k])) * Math.sqrt(variance);
  const inside = estimate > 0 && estimate < 1 && margin > 1e-9;
  const [lower, upper] = [-margin, margin].map((move) =>
    inside ? SCALES[scale](estimate, move) : clip(estimate + move, 0, 1),
  );
  return { estimate, lower, upper };
}

/** Returns the probability of cure and the curves; null if there are none. The fits share out a row's completions. */
function predict(model, row) {
  const rows = row.some(Number.isNaN) ? completions(model, row) : [row];
  if (!rows) return null;
  const cells = pool(
    model.fits.map(({ completed, point }, number) => {
      const own = rows.length === 1 ? rows : rows.filter((_, k) => k % model.fits.length === number);
      const pooled = pool(completed.map((fit) => underFit(model, fit, own)));
      return point ? underFit(model, point, own).map(({ estimate }, cell) => ({ ...pooled[cell], estimate })) : pooled;
    }),
  );
  if (cells.some(({ estimate, variance }) => !Number.isFinite(estimate + variance))) return null;
  const curves = model.curves.map(({ scale }, curve) => {
    const own = model.times.map((_, j) => withLimits(model, scale, cells[1 + curve * model.times.length + j]));
    return Object.fromEntries(["estimate", "lower", "upper"].map((key) => [key, own.map((cell) => cell[key])]));
  });
  return { cure: withLimits(model, "share", cells[0]), curves };
}
