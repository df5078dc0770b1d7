/* From a complete row of numbers to a model's terms. A factor's cell holds the position of its level. */

const OPERATIONS = {
  log: Math.log,
  log1p: Math.log1p,
  log2: Math.log2,
  log10: Math.log10,
  sqrt: Math.sqrt,
  exp: Math.exp,
  abs: Math.abs,
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "**": (a, b) => a ** b,
  rint: (x) => Math.round(x),
  clip: (x, low, high) => clip(x, low, high),
  nearest: (x, ...values) => values.reduce((best, value) => (Math.abs(value - x) < Math.abs(best - x) ? value : best)),
};
const TESTS = {
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
  "==": (a, b) => a === b,
  "!=": (a, b) => a !== b,
  and: (a, b) => a && b,
  or: (a, b) => a || b,
  not: (a) => !a,
};

const clip = (x, low, high) => Math.min(Math.max(x, low), high);
const softplus = (x) => Math.max(x, 0) + Math.log1p(Math.exp(-Math.abs(x)));
const expit = (x) => 1 / (1 + Math.exp(-x));
const sequence = (length, make = (k) => k) => Array.from({ length }, (_, k) => make(k));

function dot(a, b) {
  let total = 0;
  for (let k = 0; k < a.length; k++) total += a[k] * b[k];
  return total;
}

/** Returns how many of the sorted numbers are at most x. */
function countUpTo(sorted, x) {
  let low = 0,
    high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= x) low = middle + 1;
    else high = middle;
  }
  return low;
}

function evaluate([operation, ...parts], row) {
  if (operation === "number") return parts[0];
  if (operation === "column") return row[parts[0]];
  if (operation === "among") return Number.isNaN(row[parts[0]]) ? NaN : Number(parts[1].includes(row[parts[0]]));
  const sides = parts.map((part) => evaluate(part, row));
  if (operation in OPERATIONS) return OPERATIONS[operation](...sides);
  return sides.some(Number.isNaN) ? NaN : Number(Boolean(TESTS[operation](...sides)));
}

/** Tells whether a formula's function has a value in this row. */
function allows(derived, row) {
  const x = evaluate(derived.expression, row);
  return derived.basis === "levels" ? derived.constants.includes(x) : Number.isFinite(x);
}

/** A natural spline is cubic between its knots, where its heights and slopes are given, and straight beyond. */
function naturalSpline({ constants: knots, heights, slopes }, x) {
  const inside = clip(x, knots[0], knots.at(-1)),
    k = clip(countUpTo(knots, inside) - 1, 0, knots.length - 2);
  const width = knots[k + 1] - knots[k],
    u = (inside - knots[k]) / width,
    beyond = slopes[x < inside ? k : k + 1];
  return heights[k].map((left, term) => {
    const bend = width * u * (1 - u) * ((1 - u) * slopes[k][term] - u * slopes[k + 1][term]);
    return left + (heights[k + 1][term] - left) * u * u * (3 - 2 * u) + bend + (x - inside) * beyond[term];
  });
}

function expand(derived, row) {
  const x = evaluate(derived.expression, row),
    { basis, constants, names } = derived;
  if (basis === "ns") return naturalSpline(derived, x);
  if (basis === "powers") return names.map((_, k) => x ** (k + 1));
  if (basis === "levels") return constants.slice(-names.length).map((level) => Number(x === level));
  if (basis === "poly") {
    const terms = [0, constants[0]];
    for (let k = 1; k < constants.length; k += 2) {
      terms.push(((x - constants[k]) * terms.at(-1) - constants[k - 1] * terms.at(-2)) / constants[k + 1]);
    }
    return terms.slice(2);
  }
  if (basis === "table") {
    const size = constants.length / 2,
      k = clip(countUpTo(constants.slice(0, size), x) - 1, 0, size - 2);
    const slope = (constants[size + k + 1] - constants[size + k]) / (constants[k + 1] - constants[k]);
    return [constants[size + k] + slope * (x - constants[k])];
  }
  return [x];
}

/** Returns a function that gives the value in this row of any term, which is a list of factors. */
function termsOf(functions, row) {
  const expanded = [];
  const value = (factor) => {
    if ("function" in factor)
      return (expanded[factor.function] ??= expand(functions[factor.function], row))[factor.term];
    const cell = row[factor.column] ?? 0; // past the columns comes the time of recurrence, which starts from 0
    return "level" in factor ? Number(cell === factor.level) : cell;
  };
  return (factors) => factors.reduce((product, factor) => product * value(factor), 1);
}
