/* Complete rows that stand for a row with unknown cells. They are those of Python's `Filler`, on the same points. */

/** The normal distribution function, by its series or by the continued fraction of its tail. */
function normalShare(z) {
  const x = Math.min(Math.abs(z), 40),
    density = Math.exp((-x * x) / 2) / Math.sqrt(2 * Math.PI);
  let tail = x;
  if (x < 3) {
    for (let k = 3, term = x; term > 1e-17; k += 2) tail += term *= (x * x) / k;
    tail = 0.5 - density * tail;
  } else {
    for (let k = 60; k > 0; k--) tail = x + k / tail;
    tail = density / tail;
  }
  return z < 0 ? tail : 1 - tail;
}

/** Inverts a rising function by bisection. */
function invert(rising, target, low, high) {
  for (let k = 0; k < 42; k++) {
    const middle = (low + high) / 2;
    if (rising(middle) < target) low = middle;
    else high = middle;
  }
  return (low + high) / 2;
}

const normalQuantile = (share) => invert(normalShare, share, -38, 9);

function cholesky(matrix) {
  const factor = [];
  matrix.forEach((row, i) => {
    factor.push([]);
    for (let j = 0; j <= i; j++) {
      const rest = row[j] - dot(factor[i], factor[j]);
      factor[i].push(j < i ? rest / factor[j][j] : Math.sqrt(rest));
    }
  });
  return factor;
}

function solveLower(factor, right) {
  const solved = [];
  factor.forEach((row, i) => solved.push((right[i] - dot(solved, row)) / row[i]));
  return solved;
}

const bounded = (type, x) => clip(x, type.low ?? -Infinity, type.high ?? Infinity);
const toScale = (type, x) => (type.shift === null ? x : Math.log(Math.max(x, type.floor ?? -Infinity) + type.shift));
const largestAt = (scores) => scores.indexOf(Math.max(...scores));

function fromScale(type, z) {
  const x = type.shift === null ? z : Math.exp(Math.min(z, 300)) - type.shift;
  return bounded(type, type.whole ? Math.round(x) : x);
}

/** Returns a column's bounds on the scale of its model. */
function edgesOf(type) {
  const edges = [(type.low ?? -Infinity) - type.whole / 2, (type.high ?? Infinity) + type.whole / 2];
  return type.shift === null ? edges : edges.map((edge) => Math.log(Math.max(edge + type.shift, 1e-300)));
}

/** Returns a function from standard normal numbers, one for each column, to the row with its holes filled linearly. */
function linearStart({ types, moments: { mean, scale, correlation } }, row) {
  const owner = types.flatMap((type, j) => (type.support ?? [0]).map(() => j));
  const terms = types.flatMap(
    (type, j) => type.support?.map((level) => Number(row[j] === level)) ?? toScale(type, row[j]),
  );
  const known = sequence(owner.length).filter((k) => !Number.isNaN(row[owner[k]]));
  const factor = cholesky(known.map((a) => known.map((b) => correlation[a][b])));
  const seen = solveLower(
    factor,
    known.map((k) => (terms[k] - mean[k]) / scale[k]),
  );
  const loadings = correlation.map((own) =>
    solveLower(
      factor,
      known.map((k) => own[k]),
    ),
  );
  const numbers = sequence(owner.length).filter((k) => !known.includes(k) && !types[owner[k]].support);
  const spread = cholesky(numbers.map((a) => numbers.map((b) => correlation[a][b] - dot(loadings[a], loadings[b]))));
  const predicted = loadings.map((own) => dot(own, seen));
  return (noise) => {
    const moved = [...predicted],
      draws = numbers.map((k) => noise(owner[k]));
    numbers.forEach((k, i) => (moved[k] += dot(spread[i], draws)));
    return row.map((cell, j) => {
      if (!Number.isNaN(cell)) return cell;
      const type = types[j],
        first = owner.indexOf(j),
        at = (k) => mean[first + k] + scale[first + k] * moved[first + k];
      if (!type.support) return fromScale(type, at(0));
      return type.support[
        largestAt(type.support.map((level, k) => (bounded(type, level) === level ? at(k) : -Infinity)))
      ];
    });
  };
}

const ATOMS = {
  one: () => 1,
  value: (x) => x,
  equals: (x, a) => Number(x === a),
  hinge: (x, a, b) => Math.max(b * (x - a), 0),
  log: (x, a, b) => Math.log(Math.max(x, b) + a),
  clipped: clip,
};

/** Returns the value of rank floor(share × total) in a table of frequencies. */
function atShare({ values, counts }, share) {
  let rank = Math.floor(share * counts.reduce((a, b) => a + b)),
    k = 0;
  while (k < values.length - 1 && (rank -= counts[k]) >= 0) k++;
  return values[k];
}

const QUANTILES = {
  binned({ type, coef, bins }, z, share) {
    const outside = ({ values }) => values.at(-1) < (type.low ?? -Infinity) || values[0] > (type.high ?? Infinity);
    const scores = coef.map((own, k) => (outside(bins[k]) ? -Infinity : dot(own, z))),
      top = Math.max(...scores);
    const weights = scores.map((score) => Math.exp(score - top));
    let point = share * weights.reduce((a, b) => a + b),
      k = 0;
    while (k < bins.length - 1 && point >= weights[k]) point -= weights[k++];
    return bounded(type, atShare(bins[k], point / weights[k]));
  },
  residual({ type, coef, log_spread: [level, ...slopes], bins }, z, share) {
    const spread = Math.exp(level + clip(dot(slopes, z.slice(1)), -3, 3));
    const mean = dot(coef, z),
      values = bins.flatMap((bin) => bin.values),
      counts = bins.flatMap((bin) => bin.counts);
    const below = (edge) =>
      counts.reduce((total, count, k) => total + (values[k] < (edge - mean) / spread ? count : 0), 0);
    const [first, stop] = edgesOf(type).map(below);
    return fromScale(
      type,
      mean + spread * atShare({ values, counts }, (first + share * (stop - first)) / below(Infinity)),
    );
  },
  parametric({ type, coef, dispersion }, z, share) {
    const largest = type.largest ?? Infinity;
    if (type.kind === "count") {
      const mean = Math.exp(Math.min(dot(coef, z), Math.log(largest + 1))),
        logRatio = -Math.log1p(dispersion / mean);
      let count = 0,
        logMass = -dispersion * Math.log1p(mean / dispersion);
      for (let total = Math.exp(logMass); total < share && count < 1e7; total += Math.exp(logMass)) {
        logMass += Math.log((count + dispersion) / ++count) + logRatio;
      }
      return bounded(type, count + 1 - type.shift);
    }
    const mean = Math.min(dot(coef, z), type.shift === null ? Infinity : toScale(type, largest));
    const [low, high] = edgesOf(type).map((edge) => normalShare((edge - mean) / dispersion));
    return fromScale(type, mean + dispersion * normalQuantile(clip(low + share * (high - low), 1e-300, 1 - 1e-16)));
  },
};

function quantileOf(model, row, share) {
  const atoms = model.atoms.map(([name, j, a, b, center, scale]) => (ATOMS[name](row[j], a, b) - center) / scale);
  return QUANTILES[model.form](
    model,
    model.products.map(([a, b]) => atoms[a] * atoms[b]),
    share,
  );
}

/** Returns the value of a column that is a linear function of others. */
function follow({ terms, coef }, type, row) {
  const values = terms.map(termsOf([], row)),
    fitted = coef[0].map((_, k) =>
      dot(
        values,
        coef.map((own) => own[k]),
      ),
    );
  if (fitted.length > 1) return largestAt(fitted);
  if (type.support) return type.support[largestAt(type.support.map((level) => -Math.abs(level - fitted[0])))];
  return bounded(type, type.whole ? Math.round(fitted[0]) : fitted[0]);
}

/** Returns a complete row for each point of the model's Latin hypercube; null if none lies in the functions' domain. */
function completions(model, row) {
  const { missing, ranks } = model,
    holes = row.map(Number.isNaN),
    start = linearStart(missing, row);
  const domains = missing.domains.map((k) => model.functions[k]),
    free = [...holes];
  for (const rule of missing.followers) {
    if (!holes[rule.column]) for (const factor of rule.terms.flat()) free[factor.column] = false;
  }
  const variables = missing.variables.filter(({ columns }) => columns.every((j) => free[j]));
  const inside = (cells) => domains.every((derived) => allows(derived, cells));
  const rows = sequence(model.points, (point) => {
    const share = (sweep, j) => (ranks[j][sweep][point] + 0.5) / model.points;
    let filled = start((j) => normalQuantile(share(0, j)));
    for (let attempt = 1; !inside(filled); attempt++) {
      if (attempt > 200) return null;
      const fallback = (j) =>
        missing.fallback[j][Math.floor(((attempt * Math.sqrt(j + 0.4)) % 1) * missing.fallback[j].length)];
      const stuck = domains.filter((derived) => !allows(derived, filled)).flatMap((derived) => derived.columns);
      filled = filled.map((cell, j) => (holes[j] && stuck.includes(j) ? fallback(j) : cell));
    }
    for (let sweep = variables.length > 1 ? 1 : model.sweeps; sweep <= model.sweeps; sweep++) {
      for (const { columns, dependants, model: plain, informed_model: informed } of variables) {
        const own = dependants.every((j) => holes[j]) ? plain : informed;
        const drawn = quantileOf(own, filled, share(sweep, columns[0])),
          trial = [...filled];
        columns.forEach((j, k) => (trial[j] = columns.length === 1 ? drawn : Number(drawn === k + 1)));
        if (inside(trial)) filled = trial;
      }
    }
    for (const rule of missing.followers) {
      if (holes[rule.column]) filled[rule.column] = follow(rule, missing.types[rule.column], filled);
    }
    return filled;
  });
  return rows.includes(null) ? null : rows;
}
