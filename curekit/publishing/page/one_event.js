/* The curves of a model of one event for one complete row, and their derivatives. */

/** Returns the general population's cumulative hazard at each time. Rates change at birthdays and at new year. */
function expectedHazard({ time_per_year: perYear, age, year, groups, rates, shape: [, nYears, nAges] }, row, times) {
  const group = groups.reduce((code, { column, values }) => code * values.length + values.indexOf(row[column]), 0);
  const starts = [year ? row[year.column] - year.first : 0, row[age.column] - age.first];
  let now = 0,
    total = 0;
  return times.map((time) => {
    while (now < time / perYear) {
      const [y, a] = starts.map((start) => Math.floor(start + now + 1e-9)),
        settled = y >= nYears && a >= nAges;
      const next = settled ? time / perYear : Math.min(time / perYear, y + 1 - starts[0], a + 1 - starts[1]);
      const cell = (group * nYears + Math.min(y, nYears - 1)) * nAges + Math.min(a, nAges - 1);
      total += rates[cell] * (next - now);
      now = next > now ? next : time / perYear;
    }
    return total;
  });
}

/**
 * Returns the latency's cumulative hazard at the j-th time, its derivative by the predictor, and the weights of the
 * rows of the baseline's slopes. Hazard ratios multiply a tabulated baseline; time ratios shift one in log time.
 */
function latencyAt(baseline, predictor, time, j) {
  if (!baseline.log_times) {
    const risk = Math.exp(Math.min(predictor, 300)),
      hazard = risk * baseline.hazards[j];
    return { hazard, byPredictor: hazard, rows: [[j, risk]] };
  }
  const { log_times: grid, hazards, slopes, width } = baseline,
    at = Math.log(time) - predictor;
  const k = clip(countUpTo(grid, at) - 1, 0, grid.length - 2),
    u = clip((at - grid[k]) / (grid[k + 1] - grid[k]), 0, 1);
  const hazard = time > 0 ? Math.exp(hazards[k] + u * (hazards[k + 1] - hazards[k])) : 0;
  const rows = [
    [k, hazard * (1 - u)],
    [k + 1, hazard * u],
  ];
  return { hazard, byPredictor: rows[0][1] * slopes[k * width] + rows[1][1] * slopes[(k + 1) * width], rows };
}

/** Returns the probability of cure, and its derivative by the incidence predictor. */
function cureOf(form, predictor) {
  if (form === "none") return [0, 0];
  const total = Math.exp(Math.min(predictor, 300)),
    cured = form === "loglog" ? Math.exp(-total) : expit(-predictor);
  return [cured, -cured * (form === "loglog" ? total : 1 - cured)];
}

/** Returns survival, and its derivatives by the incidence predictor and by the latency's cumulative hazard. */
function survivalOf({ form, bounded: isShare }, predictor, hazard) {
  const left = Math.exp(-hazard);
  if (form === "none" || form === "mixture") {
    const [cured, slope] = cureOf(form, predictor);
    return [cured + (1 - cured) * left, slope * (1 - left), -(1 - cured) * left];
  }
  const total = form === "loglog" ? Math.exp(Math.min(predictor, 300)) : softplus(predictor);
  const share = isShare ? hazard : 1 - left,
    survival = Math.exp(-total * share);
  return [
    survival,
    -survival * share * (form === "loglog" ? total : expit(predictor)),
    -survival * total * (isShare ? 1 : left),
  ];
}

/** Returns the row's cells: the probability of cure, then each curve. Their derivatives are added to `slopes`. */
function oneEvent(model, fit, row, { incidence, latency }, slopes) {
  const { times, strata } = model,
    stratum = strata ? strata.values.indexOf(row[strata.column]) : 0;
  const baseline = fit.baselines[stratum],
    { width, start } = baseline,
    [cured, byOdds] = cureOf(model.form, incidence.value);
  const expected = model.life_table && expectedHazard(model.life_table, row, times);
  const cells = new Float64Array(slopes.nCells);
  cells[0] = cured;
  slopes.addTerms(0, incidence, byOdds);
  times.forEach((time, j) => {
    const over = time > (fit.cure_after ?? Infinity);
    const own = over ? { hazard: Infinity, byPredictor: 0, rows: [] } : latencyAt(baseline, latency.value, time, j);
    const [survival, byIncidence, byHazard] = survivalOf(model, incidence.value, own.hazard);
    model.curves.forEach(({ name }, curve) => {
      const cell = 1 + curve * times.length + j,
        others = name === "survival" && expected ? Math.exp(-expected[j]) : 1;
      cells[cell] = others * survival;
      slopes.addTerms(cell, incidence, others * byIncidence);
      slopes.addTerms(cell, latency, others * byHazard * own.byPredictor);
      for (const [k, weight] of own.rows) {
        const by = others * byHazard * weight;
        slopes.addTerms(cell, { start, terms: baseline.slopes.subarray(k * width, (k + 1) * width) }, by);
        if (baseline.deviations) slopes.add(cell, fit.size + stratum, by * baseline.deviations[k]);
      }
    });
  });
  return cells;
}
