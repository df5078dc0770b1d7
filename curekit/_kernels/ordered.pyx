"""The sampler of ordered selection in a two-way table: reversible jumps and Metropolis–Hastings moves along lines."""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log, sqrt
from libc.string cimport memcmp, memcpy, memset

from .generators cimport bitgen_t, bits_of, random_standard_gamma as gamma, random_standard_uniform as uniform
from .ordered_density cimport Table, Tally, log_cell, log_interaction, log_pools, log_posterior, to_means
from .ordered_lines cimport (
    Choice, Line, Proposal, aim, choice, choose, density, draw_slab, limits, narrow_to, peak, proposal, propose, slab,
)

cdef enum:
    # Who makes up for the effect that moves: the corner alone; with the interactions; a random half; everything.
    CORNER, INTERACTIONS, SOME, EVERY


cdef struct Chain:
    Table table
    Line line
    Tally tally
    bitgen_t *bits
    double value  # the log posterior at `effects`
    double *effects
    double *means
    double *trial
    double *trial_means
    Py_ssize_t *cells
    unsigned char *marks


cdef inline Py_ssize_t pick(Chain *c, Py_ssize_t count) noexcept nogil:
    return <Py_ssize_t> (count * uniform(c.bits))


cdef inline bint is_grouped(const Table *t, Py_ssize_t cell) noexcept nogil:
    # The steps of an unordered factor enter and leave together.
    if cell < t.n_columns:
        return cell > 0 and not t.columns_ordered
    return cell % t.n_columns == 0 and not t.rows_ordered


cdef inline bint is_positive(const Table *t, Py_ssize_t cell) noexcept nogil:
    return t.columns_ordered and cell > 0 if cell < t.n_columns else t.rows_ordered and cell % t.n_columns == 0


cdef inline Py_ssize_t step_cell(const Table *t, Py_ssize_t step) noexcept nogil:
    # The main effects count from the corner along the first row, and then down the first column.
    return step if step < t.n_columns else (step - t.n_columns + 1) * t.n_columns


cdef inline Py_ssize_t any_step(Chain *c) noexcept nogil:
    return step_cell(&c.table, 1 + pick(c, c.table.n_rows + c.table.n_columns - 2))


cdef inline Py_ssize_t any_interaction(Chain *c) noexcept nogil:
    cdef Py_ssize_t row = 1 + pick(c, c.table.n_rows - 1)
    return row * c.table.n_columns + 1 + pick(c, c.table.n_columns - 1)


cdef void advance(Chain *c, const double *start, double distance, Py_ssize_t mover, double value) noexcept nogil:
    cdef Py_ssize_t cell
    for cell in range(c.table.size):
        c.trial[cell] = start[cell] + distance * c.line.effects[cell]
    if mover >= 0:
        c.trial[mover] = value
    to_means(&c.table, c.trial, c.trial_means)


cdef void judge(Chain *c, double log_odds) noexcept nogil:
    cdef Tally tally
    cdef double value = log_posterior(&c.table, c.trial, c.trial_means, &tally)
    if uniform(c.bits) < exp(value - c.value + log_odds):
        c.value, c.tally = value, tally
        memcpy(c.effects, c.trial, c.table.size * sizeof(double))
        memcpy(c.means, c.trial_means, c.table.size * sizeof(double))


cdef void choose_followers(Chain *c, int kind) noexcept nogil:
    cdef Py_ssize_t j, k, width = c.table.n_columns
    memset(c.line.follows, kind == EVERY, c.table.size)
    if kind == SOME:
        for k in range(c.table.size):
            c.line.follows[k] = uniform(c.bits) < 0.6
    elif kind == INTERACTIONS:
        for j in range(1, c.table.n_rows):
            memset(c.line.follows + j * width + 1, 1, width - 1)
    c.line.follows[0], c.line.hold = True, 1e6 if kind == INTERACTIONS and uniform(c.bits) < 0.5 else 0.0


cdef void move_effect(Chain *c, Py_ssize_t mover, int followers) noexcept nogil:
    # Redraw one effect, or take it in or out of the model, while others make up for it.
    cdef const Table *t = &c.table
    cdef Py_ssize_t step, cell
    cdef double old = c.effects[mover], new, mean, precision, low, high, odds, least
    cdef bint may_leave = t.selects and mover > 0 and not is_grouped(t, mover)
    cdef Choice q
    if old == 0.0 and not may_leave:
        return
    choose_followers(c, followers)
    # A positive step close to 0 would stop the move at once. It stays put, and no follower may fall that low.
    least = t.narrow * exp(3.0 * uniform(c.bits) - 1.5) if t.selects and followers >= SOME else 0.0
    for step in range(1, t.n_rows + t.n_columns - 1):
        cell = step_cell(t, step)
        if cell == mover or (is_positive(t, cell) and c.effects[cell] <= least):
            c.line.follows[cell] = False
    aim(t, &c.line, c.effects, mover)
    mean = old + peak(t, &c.line, c.effects, c.means, &precision)
    limits(t, &c.line, c.means, &low, &high)
    for step in range(1, t.n_rows + t.n_columns - 1):
        cell = step_cell(t, step)
        if c.line.follows[cell] and is_positive(t, cell):
            narrow_to(c.effects[cell] - least, c.line.effects[cell], &low, &high)
    if low < high:
        q = choice(t, mean, precision, old + low, old + high, may_leave, is_positive(t, mover))
        new = choose(&q, old, &odds, c.bits)
        if new != 0.0 and new - old > high:  # the proposal's peak at 0 has no upper limit
            return
        advance(c, c.effects, new - old, mover, new)
        judge(c, log(odds))


cdef double log_around(Chain *c, Py_ssize_t j, Py_ssize_t k, Tally *tally, Py_ssize_t change) noexcept nogil:
    # The terms of the prior that one interaction enters.
    cdef double total = log_interaction(&c.table, c.effects, j, k, tally, change)
    if c.table.rows_ordered and j + 1 < c.table.n_rows:
        total += log_interaction(&c.table, c.effects, j + 1, k, tally, change)
    if c.table.columns_ordered and k + 1 < c.table.n_columns:
        total += log_interaction(&c.table, c.effects, j, k + 1, tally, change)
    return total


cdef void move_interaction(Chain *c, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
    # As `move_effect` with no followers, at a cost that does not grow with the table. It leaves `value` stale.
    cdef const Table *t = &c.table
    cdef Py_ssize_t width = t.n_columns, cell = j * width + k
    cdef double old = c.effects[cell], mean = c.means[cell], additive = mean - old, low = -1e100, high = 1e100
    cdef double precision = c.line.weight[cell] + c.line.ridge[cell], new, odds, gain
    cdef Tally tally = c.tally
    cdef Choice q
    if t.rows_ordered:
        narrow_to(mean - c.means[cell - width], 1.0, &low, &high)
        if j + 1 < t.n_rows:
            narrow_to(c.means[cell + width] - mean, -1.0, &low, &high)
    if t.columns_ordered:
        narrow_to(mean - c.means[cell - 1], 1.0, &low, &high)
        if k + 1 < width:
            narrow_to(c.means[cell + 1] - mean, -1.0, &low, &high)
    if not low < high:
        return
    new = (c.line.pull[cell] - c.line.weight[cell] * additive) / precision
    q = choice(t, new, precision, old + low, old + high, t.selects, False)
    new = choose(&q, old, &odds, c.bits)
    gain = log_cell(t, cell, additive + new) - log_cell(t, cell, mean) - log_pools(t, &tally)
    gain -= log_around(c, j, k, &tally, -1)
    c.effects[cell] = new
    gain += log_around(c, j, k, &tally, 1)
    if gain > -INFINITY and uniform(c.bits) < odds * exp(gain + log_pools(t, &tally)):
        c.tally, c.means[cell] = tally, additive + new
    else:
        c.effects[cell] = old


cdef Py_ssize_t list_unit(const Table *t, Py_ssize_t cell, Py_ssize_t *cells, Py_ssize_t count) noexcept nogil:
    # Append the effects that enter and leave with `cell`, unless they are listed already.
    cdef Py_ssize_t level
    for level in range(count):
        if cells[level] == cell:
            return count
    if not is_grouped(t, cell):
        cells[count] = cell
        return count + 1
    for level in range(1, t.n_columns if cell < t.n_columns else t.n_rows):
        cells[count] = level if cell < t.n_columns else level * t.n_columns
        count += 1
    return count


cdef void switch_two(Chain *c, Py_ssize_t first, Py_ssize_t second) noexcept nogil:
    # Two effects or groups, which may stand in for each other or need each other.
    switch(c, list_unit(&c.table, second, c.cells, list_unit(&c.table, first, c.cells, 0)))


cdef void switch_all(Chain *c, Py_ssize_t step) noexcept nogil:
    # A group with every interaction, if they are all in or all out: the group alone may explain nothing.
    cdef Py_ssize_t j, cell, width = c.table.n_columns, count = list_unit(&c.table, step, c.cells, 0)
    for j in range(1, c.table.n_rows):
        for cell in range(j * width + 1, (j + 1) * width):
            if (c.effects[cell] == 0.0) != (c.effects[step] == 0.0):
                return
            c.cells[count] = cell
            count += 1
    switch(c, count)


cdef void switch(Chain *c, Py_ssize_t count) noexcept nogil:
    # Take each of the first `count` of `c.cells` in or out of the model, in one move.
    # It is a sequence of single jumps, each a shear; the sequence is as likely as its reverse, which undoes it.
    cdef const Table *t = &c.table
    cdef Py_ssize_t position, mover
    cdef bint backward = uniform(c.bits) < 0.5, positive
    cdef double old, new, mean, precision, log_odds = 0.0
    cdef Choice q
    choose_followers(c, EVERY if uniform(c.bits) < 0.5 else SOME)
    for position in range(count):
        c.line.follows[c.cells[position]] = True
    memcpy(c.trial, c.effects, t.size * sizeof(double))
    memcpy(c.trial_means, c.means, t.size * sizeof(double))
    for position in range(count):
        mover = c.cells[count - 1 - position if backward else position]
        old, positive = c.trial[mover], is_positive(t, mover)
        aim(t, &c.line, c.trial, mover)
        mean = old + peak(t, &c.line, c.trial, c.trial_means, &precision)
        q = choice(t, mean, precision, 0.0 if positive else -1e100, 1e100, True, positive)
        if positive and old < 0.0:  # an earlier jump pushed it where no jump back could land
            return
        new = 0.0 if old != 0.0 else draw_slab(&q, c.bits)
        log_odds += log(slab(&q, old)) if old != 0.0 else -log(slab(&q, new))
        advance(c, c.trial, new - old, mover, new)
    judge(c, log_odds)


cdef void mark_plateau(
    Chain *c, const double *means, Py_ssize_t start, double gap, unsigned char *marks,
) noexcept nogil:
    # The cells that `start` reaches through neighbours in the order that are less than `gap` apart.
    cdef Py_ssize_t cell, other, side, waiting = 1, width = c.table.n_columns
    memset(marks, 0, c.table.size)
    marks[start], c.cells[0] = 1, start
    while waiting:
        waiting -= 1
        cell = c.cells[waiting]
        for side in range(0 if c.table.rows_ordered else 2, 4 if c.table.columns_ordered else 2):
            other = cell + (2 * (side % 2) - 1) * (width if side < 2 else 1)
            if 0 <= other < c.table.size and not marks[other] and fabs(means[other] - means[cell]) < gap:
                if side < 2 or other // width == cell // width:
                    marks[other], c.cells[waiting] = 1, other
                    waiting += 1


cdef void move_block(Chain *c, bint plateau) noexcept nogil:
    # Cells that the data press against each other can only move together. The block is a plateau, which the move
    # must leave as it was, or else all the cells from one on, both down and across.
    cdef const Table *t = &c.table
    cdef Py_ssize_t j, k, cell, start = pick(c, t.size) if plateau else any_interaction(c), width = t.n_columns
    cdef double gap = exp(1.0 - 6.0 * uniform(c.bits)) / sqrt(1.0 + c.line.weight[start])
    cdef double mean, precision, low, high, distance
    cdef double *shift = c.line.effects
    cdef Proposal p
    if plateau:
        mark_plateau(c, c.means, start, gap, c.marks)
    elif c.effects[start] == 0.0:
        return
    else:
        memset(c.marks, 0, t.size)
        for j in range(start // width, t.n_rows):
            memset(c.marks + j * width + start % width, 1, width - start % width)
    memset(shift, 0, t.size * sizeof(double))
    shift[0] = c.marks[0]
    for k in range(1, width):
        shift[k] = <double> c.marks[k] - c.marks[k - 1] if c.effects[k] != 0.0 else 0.0
    for j in range(1, t.n_rows):
        cell = j * width
        shift[cell] = <double> c.marks[cell] - c.marks[cell - width] if c.effects[cell] != 0.0 else 0.0
    to_means(t, shift, c.line.means)
    for j in range(1, t.n_rows):
        for cell in range(j * width + 1, (j + 1) * width):
            if c.effects[cell] != 0.0:
                shift[cell], c.line.means[cell] = c.marks[cell] - c.line.means[cell], c.marks[cell]
    mean = peak(t, &c.line, c.effects, c.means, &precision)
    limits(t, &c.line, c.means, &low, &high)
    if precision > 0.0 and low < high:
        p = proposal(mean, precision, low, high)
        distance = propose(&p, c.bits)
        advance(c, c.effects, distance, -1, 0.0)
        if plateau:
            mark_plateau(c, c.trial_means, start, gap, c.marks + t.size)
        if not plateau or memcmp(c.marks, c.marks + t.size, t.size) == 0:
            judge(c, log(density(&p, 0.0) / density(&p, distance)))


cdef void sweep(Chain *c) noexcept nogil:
    cdef const Table *t = &c.table
    cdef Py_ssize_t j, k, mover, other, width = t.n_columns, n_steps = t.n_rows + width - 2
    cdef Py_ssize_t n_interactions = (t.n_rows - 1) * (width - 1)
    cdef bint has_order = t.rows_ordered or t.columns_ordered
    c.value = log_posterior(t, c.effects, c.means, &c.tally)
    for k in range(n_steps + 1):
        mover = step_cell(t, k)
        move_effect(c, mover, pick(c, 2))
        move_effect(c, mover, SOME + pick(c, 2))
    for _ in range(min(n_steps, n_interactions)):
        mover = any_interaction(c)
        move_effect(c, mover, SOME + pick(c, 2))
    if t.selects and n_steps:
        if not t.rows_ordered and t.n_rows > 1:
            switch_two(c, width, width)
        if not t.columns_ordered and width > 1:
            switch_two(c, 1, 1)
        for _ in range(min(n_steps, 4) if has_order else 8):
            mover = any_step(c)
            other = any_interaction(c) if n_interactions and uniform(c.bits) < 0.6 else any_step(c)
            switch_two(c, mover, other)
        if not has_order and uniform(c.bits) * n_interactions < 16:
            switch_all(c, any_step(c))
    if has_order:
        for _ in range((n_steps + 1) // 2 if t.selects else t.size):
            move_block(c, True)
        for _ in range(min(n_steps, n_interactions) if t.selects else 0):
            move_block(c, False)
    for j in range(1, t.n_rows):
        for k in range(1, width):
            move_interaction(c, j, k)
    to_means(t, c.effects, c.means)


cdef Table read_table(sampler, const double[:, ::1] count, const double[:, ::1] mean):
    # The pointers are into arrays that `sampler` keeps alive.
    cdef const double[:, ::1] slabs = sampler.slabs.values
    cdef const double[::1] log_factorial = sampler.log_factorial
    cdef const Py_ssize_t[::1] pool = sampler.pools
    cdef Table t
    t.n_rows, t.n_columns, t.size = count.shape[0], count.shape[1], count.shape[0] * count.shape[1]
    t.count, t.mean, t.log_factorial, t.pool = &count[0, 0], &mean[0, 0], &log_factorial[0], &pool[0]
    t.slabs, t.n_knots, t.knot_spacing = &slabs[0, 0], slabs.shape[1], sampler.slabs.knot_spacing
    t.rows_ordered, t.columns_ordered = sampler.prior.ordered
    t.shape, t.rate, t.narrow = sampler.prior.precision_shape, sampler.prior.precision_rate, sampler.slabs.narrow
    t.selects, t.binomial, t.precision = sampler.prior.selects, sampler.totals.binomial, 1.0
    return t


def log_density(sampler, const double[:, ::1] effects, double precision):
    """Return the log posterior of a table of effects given the residual precision, up to a constant."""
    cdef Table t = read_table(sampler, sampler.totals.count, sampler.totals.mean)
    cdef double[::1] means = np.empty(t.size)
    cdef Tally tally
    t.precision = precision
    to_means(&t, &effects[0, 0], &means[0])
    return log_posterior(&t, &effects[0, 0], &means[0], &tally)


def run_sweeps(sampler, double[:, :, ::1] state, Py_ssize_t count, Py_ssize_t n_tuned, rng not None):
    """Advance a chain, and return each sweep's effects, cell means and residual precision.

    `sampler` is a `TableSampler`. `state` holds four tables: the effects, which must have a positive density, and
    the weight, pull and ridge of a `Line`. Those three are tuned, as if for `n_tuned` sweeps already, unless that is
    negative.
    """
    cdef Chain c
    c.table, c.bits = read_table(sampler, sampler.totals.count, sampler.totals.mean), bits_of(rng)
    cdef Table *t = &c.table
    cdef Py_ssize_t i, cell, size = t.size, n_main = t.n_rows + t.n_columns
    cdef const double[:, ::1] widths = sampler.variances
    cdef double shape, rate, squares, share, chance, step, weight, flat = sampler.cell_ridge
    shape, rate = sampler.residual_posterior
    if not (t.binomial or shape > 0.0):  # numpy's gamma may never return for a negative shape
        raise ValueError(f"The residual precision's posterior needs a positive shape; got {shape}.")
    drawn = np.empty((2, count, t.n_rows, t.n_columns)), np.ones(count)
    cdef double[:, :, :, ::1] tables = drawn[0]
    cdef double[::1] precisions = drawn[1], system = np.empty(n_main * (n_main + 1))
    cdef double[:, ::1] work = np.empty((6, size))
    cdef Py_ssize_t[:, ::1] places = np.empty((3, size + 1), dtype=np.intp)
    cdef unsigned char[::1] marks = np.empty(3 * size, dtype=np.uint8)
    cdef double *weights = &state[1, 0, 0]
    cdef double *pulls = &state[2, 0, 0]
    cdef double *ridges = &state[3, 0, 0]
    cdef const double *variances = &widths[0, 0]
    c.effects, c.means, c.trial, c.trial_means = &state[0, 0, 0], &work[0, 0], &work[1, 0], &work[2, 0]
    c.cells, c.marks = &places[0, 0], &marks[size]
    c.line = Line(
        weights, pulls, ridges, &work[3, 0], &work[4, 0], &work[5, 0], &system[n_main], &system[0],
        &places[1, 0], &places[2, 0], &marks[0], 0.0,
    )
    with nogil:
        to_means(t, c.effects, c.means)
        for i in range(count):
            if not t.binomial:
                squares = 0.0
                for cell in range(size):
                    squares += t.count[cell] * (c.means[cell] - t.mean[cell]) * (c.means[cell] - t.mean[cell])
                t.precision = precisions[i] = gamma(c.bits, shape) / (rate + 0.5 * squares)
                for cell in range(size):
                    weights[cell] = flat + t.precision * t.count[cell]
                    pulls[cell] = t.precision * t.count[cell] * t.mean[cell]
            sweep(&c)
            step = 2.0 / (n_tuned + i + 10)  # of running means that forget the early sweeps
            if t.selects and n_tuned >= 0:
                # The slabs have the tails of Student's t, which pull less on a large effect.
                for cell in range(size):
                    weight = 1.0 / (variances[cell] + c.effects[cell] * c.effects[cell] / (2.0 * t.shape + 1.0))
                    ridges[cell] += step * (weight - ridges[cell])
            if t.binomial and n_tuned >= 0:
                # The posterior mean of the likelihood's quadratic expansion.
                for cell in range(size):
                    chance = 1.0 / (1.0 + exp(-c.means[cell]))
                    weight, share = t.count[cell] * chance * (1.0 - chance), t.mean[cell]
                    weights[cell] += step * (flat + weight - weights[cell])
                    pulls[cell] += step * (weight * c.means[cell] + t.count[cell] * (share - chance) - pulls[cell])
            memcpy(&tables[0, i, 0, 0], c.effects, size * sizeof(double))
            memcpy(&tables[1, i, 0, 0], c.means, size * sizeof(double))
    return drawn[0][0], drawn[0][1], drawn[1]
