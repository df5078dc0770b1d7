/* The curves of the multistate cure model for one complete row, and their derivatives. */

const FIRST = ["recurrence", "other_death_uncured"],
  AFTER = "death_after_recurrence";

/**
 * Returns a cumulative baseline hazard at some times, and its `changes`: each is a parameter's position with the
 * derivative by it. A Weibull has its shape; the error of a Cox baseline is interpolated between a few of its values.
 */
function tabulate(baseline, times) {
  const { start, knots } = baseline;
  if (!knots) {
    const logs = Float64Array.from(times, (time) => Math.log(Math.max(time, 1e-300)) - baseline.log_unit);
    const value = logs.map((log, k) => (times[k] > 0 ? Math.exp(Math.min(baseline.shape * log, 300)) : 0));
    return { value, changes: [[start, value.map((hazard, k) => hazard * logs[k])]] };
  }
  const value = Float64Array.from(times, (time) => baseline.hazards[countUpTo(baseline.times, time)]);
  const changes = sequence(knots.length - 1, (k) => [start + k, new Float64Array(times.length)]);
  value.forEach((hazard, at) => {
    if (!changes.length) return;
    const k = Math.min(countUpTo(knots, hazard), changes.length),
      share = (hazard - knots[k - 1]) / (knots[k] - knots[k - 1]);
    changes[k - 1][1][at] = share;
    if (k > 1) changes[k - 2][1][at] = 1 - share;
  });
  return { value, changes };
}

/** Returns the spans of time in which a recurrence may come: each jump of a Cox baseline, or else short intervals. */
function recurrenceSpans(baseline, times, cureAfter) {
  if (baseline.knots) {
    const jumps = [...baseline.times].filter((time) => time <= cureAfter);
    return jumps.map((time) => ({ from: time > 0 ? time * (1 - 1e-15) : -1, to: time, at: time }));
  }
  const early = sequence(40, (k) => times[1] * 0.8 ** (40 - k));
  const later = times
    .slice(2)
    .flatMap((time, j) => [0.75, 0.5, 0.25, 0].map((back) => time - back * (time - times[j + 1])));
  const edges = [0, ...early, times[1], ...later].map((edge) => Math.min(edge, cureAfter));
  return edges
    .slice(1)
    .map((to, k) => ({ from: edges[k], to, at: (edges[k] + to) / 2 }))
    .filter(({ from, to }) => to > from);
}

/** Returns what all rows share under a fit. The cut-off is one more time of recurrence, for all who are left. */
function prepareStates({ times }, fit) {
  const cureAfter = fit.cure_after ?? Infinity,
    { baselines } = fit;
  const spans = recurrenceSpans(baselines.recurrence, times, cureAfter),
    ends = spans.map(({ to }) => to);
  const reached = times.map((time) => countUpTo(ends, time) + (time > cureAfter));
  const at = [...spans.map((span) => span.at), cureAfter],
    nudge = 1e-10 * (baselines.death_after_recurrence.times?.at(-1) ?? 0);
  const points = [...spans.map(({ from }) => from), ...ends, ...times.map((time) => Math.min(time, cureAfter))];
  const stays = times.flatMap((time, j) => sequence(reached[j], (k) => time - at[k] + nudge));
  const recurredAt = Float64Array.from(reached.flatMap((count) => at.slice(0, count)));
  const where = { recurrence: points, other_death_uncured: points, death_after_recurrence: stays };
  const tables = Object.entries(baselines).map(([name, baseline]) => [name, tabulate(baseline, where[name] ?? times)]);
  const tilt = recurredAt.map((time) => Math.exp(fit.time_slope * time));
  const plan = {
    size: spans.length,
    reached,
    recurredAt,
    tilt,
    late: times.map((time) => time > cureAfter),
    ...Object.fromEntries(tables),
  };
  return { ...plan, exposure: product(plan[AFTER].value, tilt) };
}

/**
 * Returns the probability of a recurrence in each span, and of being alive and free of one at each time. For each of
 * `FIRST`, `slopes` has their derivatives, times `share`, by its baseline at the two ends of a span and at the time.
 */
function leaveFirstState(plan, risks, share) {
  const { size, late } = plan,
    [recurrence, other] = FIRST.map((name, h) => plan[name].value.map((x) => risks[h] * x));
  const left = late.map((_, j) => Math.exp(-recurrence[2 * size + j] - other[2 * size + j]));
  const mass = new Float64Array(size + 1),
    free = left.map((own, j) => (late[j] ? 0 : own));
  const slopes = risks.map((risk) => ({
    from: mass.slice(),
    to: mass.slice(),
    free: free.map((own) => -share * risk * own),
  }));
  mass[size] = left.at(-1);
  slopes.forEach(({ from }, h) => (from[size] = -share * risks[h] * mass[size]));
  for (let k = 0; k < size; k++) {
    const own = recurrence[size + k] - recurrence[k],
      both = own + other[size + k] - other[k];
    const start = Math.exp(-recurrence[k] - other[k]),
      mean = both ? -Math.expm1(-both) / both : 1;
    const bend = start * own * (both > 1e-6 ? (1 - mean * both - mean) / both : -0.5);
    mass[k] = start * own * mean;
    for (let h = 0; h < 2; h++) {
      slopes[h].to[k] = share * risks[h] * (h ? bend : bend + start * mean);
      slopes[h].from[k] = -share * risks[h] * mass[k] - slopes[h].to[k];
    }
  }
  return { mass, free, slopes };
}

/** Returns, at each time, the sum over earlier recurrences of one number for each, times any for each such pair. */
function sumOverRecurrences({ reached }, spans, pairs) {
  let pair = 0;
  return reached.map((count) => {
    let total = 0;
    if (!pairs) for (let k = 0; k < count; k++) total += spans[k];
    else if (spans) for (let k = 0; k < count; k++) total += spans[k] * pairs[pair++];
    else for (let k = 0; k < count; k++) total += pairs[pair++];
    return total;
  });
}

/** Returns a table of one of `FIRST` at the start and at the end of each span, and at each time. */
function split({ size }, table) {
  const ends = [0, size].map((first) => Float64Array.from([...table.subarray(first, first + size), table.at(-1)]));
  return [...ends, table.subarray(2 * size)];
}

const product = (a, b) => a.map((x, k) => x * b[k]);
const plus = (a, b) => a.map((x, k) => x + b[k]);
const asCells = (free, surviving, recurred) => [0, ...plus(free, surviving), ...free, ...recurred];

/** Adds `weight` times a number for each recurrence, times any for each pair of it and a later time, to `total`. */
function gather({ reached }, total, weight, spans, pairs) {
  if (!pairs) return spans.forEach((x, k) => (total[k] += weight * x));
  for (let j = 0, pair = 0; j < reached.length; j++) {
    for (let k = 0; k < reached[j]; k++, pair++) total[pair] += weight * spans[k] * pairs[pair];
  }
}

/**
 * As `oneEvent`. The curves are of being alive, of being alive without recurrence, and of having had a recurrence.
 * The derivatives by the tables of the uncured are only summed over the rows here; `finishStates` applies them once.
 */
function multistate(model, fit, row, predictors, slopes) {
  const plan = (fit.plan ??= prepareStates(model, fit)),
    none = model.times.map(() => 0),
    nPairs = plan.tilt.length;
  const risk = (name) => Math.exp(clip(predictors[name].value, -100, 100));
  const persistent = predictors.persistence ? expit(predictors.persistence.value) : 0;
  const odds = predictors.incidence ? expit(predictors.incidence.value) : 1;
  const shares = { cured: (1 - persistent) * (1 - odds), uncured: (1 - persistent) * odds };
  const byTerms = (name, cells) => cells.forEach((slope, cell) => slopes.addTerms(cell, predictors[name], slope));

  const neverRecurring = (name, share, cured) => {
    if (!predictors[name]) return [0, ...none, ...none, ...none];
    const own = risk(name),
      alive = plan[name].value.map((hazard) => Math.exp(-own * hazard));
    const slope = alive.map((left) => -share * own * left);
    byTerms(name, asCells(product(slope, plan[name].value), none, none));
    gather(plan, (slopes.sums[name] ??= [...none]), slopes.weight, slope);
    return [cured, ...alive, ...alive, ...none];
  };
  const cured = neverRecurring("other_death", shares.cured, 1),
    persisting = neverRecurring("death_persistent", persistent, 0);

  const { mass, free, slopes: first } = leaveFirstState(plan, FIRST.map(risk), shares.uncured),
    later = risk(AFTER);
  const survives = (plan.survives ??= new Float64Array(nPairs)),
    { exposure } = plan;
  for (let pair = 0; pair < nPairs; pair++) survives[pair] = Math.exp(-later * exposure[pair]);
  const uncured = asCells(free, sumOverRecurrences(plan, mass, survives), sumOverRecurrences(plan, mass));
  FIRST.forEach((name, h) => {
    const own = first[h],
      [from, to, at] = (plan[name].parts ??= split(plan, plan[name].value));
    const moved = plus(product(own.from, from), product(own.to, to));
    byTerms(
      name,
      asCells(product(own.free, at), sumOverRecurrences(plan, moved, survives), sumOverRecurrences(plan, moved)),
    );
    const sums = (slopes.sums[name] ??= [none, mass, mass, exposure, exposure].map(
      ({ length }) => new Float64Array(length),
    ));
    [own.free, own.from, own.to, own.from, own.to].forEach((part, k) =>
      gather(plan, sums[k], slopes.weight, part, k > 2 && survives),
    );
  });
  const dying = mass.map((own) => -shares.uncured * later * own);
  gather(plan, (slopes.sums[AFTER] ??= new Float64Array(nPairs)), slopes.weight, dying, survives);
  for (let pair = 0; pair < nPairs; pair++) survives[pair] *= exposure[pair];
  byTerms(AFTER, asCells(none, sumOverRecurrences(plan, dying, survives), none));

  return Float64Array.from(uncured, (_, cell) => {
    const value = shares.cured * cured[cell] + shares.uncured * uncured[cell] + persistent * persisting[cell];
    if (predictors.incidence)
      slopes.addTerms(cell, predictors.incidence, shares.cured * odds * (uncured[cell] - cured[cell]));
    if (predictors.persistence) slopes.addTerms(cell, predictors.persistence, persistent * (persisting[cell] - value));
    return value;
  });
}

/** Turns the rows' summed derivatives by the tables into those by the baselines' parameters. */
function finishStates({ plan, time_position: timed, time_scale: unit }, slopes) {
  const none = plan.late.map(() => 0);
  const add = (position, cells) => cells.forEach((slope, cell) => slopes.add(cell, position, slope));
  for (const [name, sums] of Object.entries(slopes.sums)) {
    const tilted = name === AFTER && product(sums, plan.tilt);
    for (const own of plan[name].changes) {
      const [position, change] = own;
      if (tilted) {
        let end = 0;
        const within = (count) => dot(tilted.subarray(end, (end += count)), change.subarray(end - count, end));
        add(position, asCells(none, plan.reached.map(within), none));
      } else if (FIRST.includes(name)) {
        const [from, to, at] = (own.parts ??= split(plan, change));
        const surviving = plus(sumOverRecurrences(plan, from, sums[3]), sumOverRecurrences(plan, to, sums[4]));
        add(
          position,
          asCells(
            product(sums[0], at),
            surviving,
            sumOverRecurrences(plan, plus(product(sums[1], from), product(sums[2], to))),
          ),
        );
      } else add(position, asCells(product(sums, change), none, none));
    }
  }
  if (timed === null) return;
  const byTime = slopes.sums[AFTER].map((slope, pair) => (slope * plan.exposure[pair] * plan.recurredAt[pair]) / unit);
  add(timed, asCells(none, sumOverRecurrences(plan, null, byTime), none));
}
