"""The multistate cure model's likelihood of each subject's path, with cure status summed out, up to a constant.

`slots` gives each of `SUBMODELS` its place among the predictors, or -1 if it has none. `known` has two rows for each
place, and a column for each subject. For a hazard they say who makes the transition, and the cumulative baseline.
For persistence, the first says who is persistent. For incidence it says who is not, and the second whose cure status
is unknown. A last row says by how much the log baseline hazard of a subject's death is higher if not cured.
"""

import numpy as np

from libc.string cimport memcpy, memset

from .outcomes cimport add_transition, softplus
from .steps cimport Workspace
from .straight cimport StraightWeigher
from .vectors cimport BLOCK


cdef enum:
    INCIDENCE, RECURRENCE, OTHER, UNCURED, AFTER, PERSISTENCE, PERSISTENT


cdef void add_paths(
    const Py_ssize_t *slots, double **predictors, double **known, const double *shift, Py_ssize_t n, double *total
) noexcept nogil:
    cdef double[BLOCK] own, uncured, either
    cdef Py_ssize_t cure = slots[INCIDENCE], name, slot, i
    memset(own, 0, n * sizeof(double))
    add_transition(predictors[slots[OTHER]], known[2 * slots[OTHER]], known[2 * slots[OTHER] + 1], n, own)
    if cure >= 0:  # `uncured` becomes the log odds of not being cured, given the path
        memcpy(uncured, predictors[cure], n * sizeof(double))
        softplus(uncured, n, either)
        for i in range(n if slots[UNCURED] >= 0 else 0):
            uncured[i] += shift[i] - own[i]
        for i in range(n):
            own[i] -= known[2 * cure][i] * either[i]
    for name in range(RECURRENCE, PERSISTENT + 1):
        slot = slots[name]
        if slot >= 0 and name == PERSISTENCE:
            softplus(predictors[slot], n, either)
            for i in range(n):
                own[i] += known[2 * slot][i] * predictors[slot][i] - either[i]
        elif slot >= 0 and name != OTHER:
            add_transition(
                predictors[slot], known[2 * slot], known[2 * slot + 1], n,
                &uncured[0] if cure >= 0 and name <= UNCURED else &own[0],
            )
    if cure >= 0:
        softplus(uncured, n, either)
        for i in range(n):
            own[i] += known[2 * slots[RECURRENCE]][i] * uncured[i] + known[2 * cure + 1][i] * either[i]
    for i in range(n):
        total[i] += own[i]


def path_likelihoods(const Py_ssize_t[::1] slots, const double[:, :, ::1] predictors, const double[:, ::1] known):
    """Return the log-likelihoods as candidates by subjects, given the predictors in that form."""
    cdef Py_ssize_t count = predictors.shape[0], n_rows = known.shape[1], first, n, k, j
    cdef Workspace work = Workspace()
    cdef double **rows = <double **> work.room(3 * count + 1)
    if known.shape[0] != 2 * count + 1 or predictors.shape[2] != n_rows:
        raise ValueError("The predictors and what is known differ in size.")
    result = np.zeros((predictors.shape[1], n_rows))
    cdef double[:, ::1] out = result
    with nogil:
        for k in range(out.shape[0]):
            first = 0
            while first < n_rows:
                for j in range(3 * count + 1):
                    rows[j] = <double *> (&predictors[j, k, first] if j < count else &known[j - count, first])
                n = min(<Py_ssize_t> BLOCK, n_rows - first)
                add_paths(&slots[0], rows, rows + count, rows[3 * count], n, &out[k, first])
                first += BLOCK
    return result


cdef class PathWeigher(StraightWeigher):
    """The likelihood at candidates for a covariate. The cells go round the subjects of `known`, once for each copy."""

    cdef const Py_ssize_t[::1] slots
    cdef const double[:, ::1] known
    cdef double **loaded
    cdef double **chosen

    def __init__(self, straight, slots, known):
        StraightWeigher.__init__(self, *straight)
        if len(known) != 2 * self.n_predictors + 1 or (self.terms.n_rows and not known.size):
            raise ValueError("The predictors and what is known differ in size.")
        self.slots, self.known, self.loaded, self.chosen = slots, known, self.block(len(known)), self.block(len(known))

    cdef int load(self, Py_ssize_t first, Py_ssize_t n) except -1 nogil:
        cdef Py_ssize_t done = 0, subject, size, j
        while done < n:
            subject = (first + done) % self.known.shape[1]
            size = min(n - done, self.known.shape[1] - subject)
            for j in range(self.known.shape[0]):
                memcpy(self.loaded[j] + done, &self.known[j, subject], size * sizeof(double))
            done += size
        return StraightWeigher.load(self, first, n)

    cdef int add(
        self, const Py_ssize_t *cells, Py_ssize_t n, Py_ssize_t count, const double *candidates, double *total
    ) except -1 nogil:
        cdef Py_ssize_t last = self.known.shape[0] - 1, i, j
        cdef double **known = self.loaded if cells == NULL else self.chosen
        for j in range(0 if cells == NULL else last + 1):
            for i in range(n):
                known[j][i] = self.loaded[j][cells[i]]
        for j in range(count):
            self.predict(cells, n, candidates + j * n)
            add_paths(&self.slots[0], self.predictors, known, known[last], n, total + j * n)
        return 0
