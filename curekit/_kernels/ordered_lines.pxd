# Lines through the space of a table's effects, and proposals along them.
#
# Each cell's likelihood is approximated by a normal one, with a `weight` and a `pull` (weight times centre).
# The approximation only shapes the proposals: the exact density accepts or rejects them.

from libc.math cimport fabs, sqrt

from .generators cimport bitgen_t, random_standard_uniform as uniform
from .ordered_density cimport Table, to_means


cdef struct Line:
    const double *weight
    const double *pull
    const double *ridge  # the precision of a normal that stands in for each effect's prior
    double *effects  # the direction
    double *means
    double *corners
    double *gram
    double *solution
    Py_ssize_t *rows
    Py_ssize_t *columns
    unsigned char *follows  # which effects may make up for the one that moves
    double hold  # weight added to the cells of following interactions, to keep their means still


cdef struct Proposal:
    # Student's t with 2 degrees of freedom, truncated; `below` and `mass` are on a scale from -1 to 1.
    double centre, scale, below, mass


cdef inline double t_position(double z) noexcept nogil:
    return z / sqrt(2.0 + z * z)


cdef inline Proposal proposal(double mean, double precision, double low, double high) noexcept nogil:
    # A normal whose mean is beyond a limit piles up against it.
    cdef Proposal p
    cdef double sd = 1.0 / sqrt(precision)
    p.centre = min(max(mean, low), high)
    p.scale = 0.85 * sd * sd / (sd + fabs(p.centre - mean))
    p.below = t_position((low - p.centre) / p.scale)
    p.mass = t_position((high - p.centre) / p.scale) - p.below
    return p


cdef inline double propose(const Proposal *p, bitgen_t *bits) noexcept nogil:
    cdef double u = p.below + p.mass * uniform(bits)
    return p.centre + p.scale * u * sqrt(2.0 / max(1.0 - u * u, 1e-32))


cdef inline double density(const Proposal *p, double x) noexcept nogil:
    cdef double z = (x - p.centre) / p.scale, square = 2.0 + z * z
    return 2.0 / (square * sqrt(square) * p.mass * p.scale)


cdef struct Choice:
    # An effect's proposal: the chance of 0 if it is in the model, and the share of a component close to 0.
    Proposal wide
    double leave, share, narrow


cdef inline Choice choice(
    const Table *t, double mean, double precision, double low, double high, bint may_leave, bint positive,
) noexcept nogil:
    cdef Choice q
    q.wide = proposal(mean, precision, low, high)
    q.leave = q.share = 0.0
    q.narrow = min(t.narrow, q.wide.scale)
    if may_leave and low < 1e-9 and high > -1e-9:
        q.leave = 0.6 if fabs(q.wide.centre) < 5.0 * q.wide.scale else 0.1
        # Half of the prior of a positive step lies very close to 0.
        q.share = 0.8 * q.leave if positive else 0.0
    return q


cdef inline double draw_slab(const Choice *q, bitgen_t *bits) noexcept nogil:
    if q.share > 0.0 and uniform(bits) < q.share:
        return q.narrow * (1.0 / (1.0 - uniform(bits)) - 1.0)
    return propose(&q.wide, bits)


cdef inline double slab(const Choice *q, double x) noexcept nogil:
    if q.share == 0.0:
        return density(&q.wide, x)
    return (1.0 - q.share) * density(&q.wide, x) + q.share * q.narrow / ((q.narrow + x) * (q.narrow + x))


cdef inline double choose(const Choice *q, double old, double *odds, bitgen_t *bits) noexcept nogil:
    # Returns the new value. `odds` is the chance of the way back over that of the way there.
    cdef double new
    if old != 0.0 and uniform(bits) < q.leave:
        odds[0] = slab(q, old) / q.leave
        return 0.0
    new = draw_slab(q, bits)
    odds[0] = (slab(q, old) if old != 0.0 else q.leave) / slab(q, new)
    return new


cdef inline void solve(double *gram, double *right, Py_ssize_t size) noexcept nogil:
    # In place, by elimination on the upper triangle. A pivot lost to rounding leaves its effect where it is.
    cdef Py_ssize_t a, b, c
    cdef double inverse, factor
    for a in range(size):
        inverse = 1.0 / gram[a * size + a] if gram[a * size + a] > 0.0 else 0.0
        gram[a * size + a] = inverse
        for b in range(a + 1, size):
            factor = gram[a * size + b] * inverse
            right[b] -= factor * right[a]
            for c in range(b, size):
                gram[b * size + c] -= factor * gram[a * size + c]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            right[a] -= gram[a * size + b] * right[b]
        right[a] *= gram[a * size + a]


cdef inline double share_made_up(const Line *line, Py_ssize_t cell) noexcept nogil:
    return (line.weight[cell] + line.hold) / (line.weight[cell] + line.hold + line.ridge[cell])


cdef inline void aim(const Table *t, Line *line, const double *effects, Py_ssize_t mover) noexcept nogil:
    # The direction in which `mover` rises by 1, and the followers that are in the model make up for it by least
    # squares. It does not depend on the value of `mover`. Interactions are eliminated cell by cell, which leaves
    # a system in the main effects alone.
    cdef Py_ssize_t j, k, a, b, cell, size = 0, width = t.n_columns
    cdef Py_ssize_t row = mover // width, column = mover % width
    cdef double running, weight
    for j in range(t.n_rows - 1, -1, -1):
        running = 0.0
        for k in range(width - 1, -1, -1):
            cell = j * width + k
            weight = line.weight[cell]
            line.effects[cell] = 0.0
            if cell != mover and line.follows[cell] and (effects[cell] != 0.0 or cell == 0):
                if j and k:
                    weight *= 1.0 - share_made_up(line, cell)
                else:
                    line.rows[size], line.columns[size] = j, k
                    size += 1
            running += weight
            line.corners[cell] = running + (line.corners[cell + width] if j + 1 < t.n_rows else 0.0)
    for a in range(size):
        j, k = line.rows[a], line.columns[a]
        for b in range(a, size):
            line.gram[a * size + b] = line.corners[max(j, line.rows[b]) * width + max(k, line.columns[b])]
        line.gram[a * size + a] += line.ridge[j * width + k]
        if row and column:
            line.solution[a] = line.weight[mover] if row >= j and column >= k else 0.0
        else:
            line.solution[a] = line.corners[max(j, row) * width + max(k, column)]
    solve(line.gram, line.solution, size)
    for a in range(size):
        line.effects[line.rows[a] * width + line.columns[a]] = -line.solution[a]
    line.effects[mover] = 1.0
    to_means(t, line.effects, line.means)
    for j in range(1, t.n_rows):
        for cell in range(j * width + 1, (j + 1) * width):
            if cell != mover and line.follows[cell] and effects[cell] != 0.0:
                line.effects[cell] = -line.means[cell] * share_made_up(line, cell)
                line.means[cell] += line.effects[cell]


cdef inline double peak(
    const Table *t, const Line *line, const double *effects, const double *means, double *precision,
) noexcept nogil:
    # How far along the line the normal approximation peaks.
    cdef Py_ssize_t cell
    cdef double slope = 0.0, curvature = 0.0, move, shift
    for cell in range(t.size):
        move, shift = line.means[cell], line.effects[cell]
        slope += move * (line.pull[cell] - line.weight[cell] * means[cell]) - line.ridge[cell] * shift * effects[cell]
        curvature += line.weight[cell] * move * move + line.ridge[cell] * shift * shift
    precision[0] = curvature
    return slope / curvature


cdef inline void narrow_to(double gap, double rate, double *low, double *high) noexcept nogil:
    if rate > 0.0:
        low[0] = max(low[0], -max(gap, 0.0) / rate)
    elif rate < 0.0:
        high[0] = min(high[0], -max(gap, 0.0) / rate)


cdef inline void limits(
    const Table *t, const Line *line, const double *means, double *low, double *high,
) noexcept nogil:
    # How far the order allows a move along the line, each way.
    cdef Py_ssize_t j, cell, width = t.n_columns
    low[0], high[0] = -1e100, 1e100
    if t.rows_ordered:
        for cell in range(width, t.size):
            narrow_to(means[cell] - means[cell - width], line.means[cell] - line.means[cell - width], low, high)
    if t.columns_ordered:
        for j in range(t.n_rows):
            for cell in range(j * width + 1, (j + 1) * width):
                narrow_to(means[cell] - means[cell - 1], line.means[cell] - line.means[cell - 1], low, high)
