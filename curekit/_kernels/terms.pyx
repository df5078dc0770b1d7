"""A model's terms, computed from the table a block of subjects at a time, so that no design matrix is stored."""

import numpy as np

from cpython.time cimport monotonic
from libc.math cimport INFINITY, NAN, sqrt
from libc.string cimport memcpy

from .vectors cimport BLOCK, add_cross, add_dots, hold_in_place, indicate, log_in_place, multiply, standardise

cpdef enum:
    ONE, RAW, EQUALS, HINGE, LOG, CLIPPED, ABOVE, LN, ROOT, PRODUCT, SUM

# Seconds between two calls of the checkpoint.
cdef double interval = 0.1


cdef class Table(Workspace):
    """A view of columns. Each part is one column, or an array of subjects by columns; none is copied."""

    def __init__(self, *parts):
        cdef const double[:, :] view
        cdef Py_ssize_t j
        if not parts:
            raise ValueError("A table needs a part, which may have no columns, to tell its length.")
        self.parts, self.n_rows = parts, len(parts[0])
        self.columns = <Column *> self.room(2 * sum([part.shape[1] if part.ndim == 2 else 1 for part in parts]))
        for part in parts:
            view = part if part.ndim == 2 else part[:, None]
            if view.shape[0] != self.n_rows:
                raise ValueError("The parts of a table differ in length.")
            for j in range(view.shape[1]):
                if self.n_rows:
                    self.columns[self.n_columns] = Column(&view[0, j], view.strides[0] // <Py_ssize_t> sizeof(double))
                self.n_columns += 1


cdef class Terms(Workspace):
    """Functions of a table's rows, or of those in `subjects`. Term j is the node `terms[j]`.

    A node is (column, operation, a, b, centre, scale). x is that column or, counting down from -1, an earlier node.
    Before it is standardised the node is 1, x, x == a, max(b * (x - a), 0), log(max(x, b) + a), x held between a and
    b, x > a, the logarithm or the root of x, or the product or the sum of the earlier nodes a and b.

    Every long pass over the rows comes through here, so `checkpoint` is called now and then, and may raise.
    """

    def __init__(
        self, Table table, const double[:, ::1] nodes, const Py_ssize_t[::1] terms, const Py_ssize_t[::1] subjects=None,
        checkpoint=None,
    ):
        cdef Py_ssize_t i, j
        cdef Node *node
        self.table, self.subjects, self.checkpoint, self.checked = table, subjects, checkpoint, monotonic()
        self.n_rows = table.n_rows if subjects is None else subjects.shape[0]
        if subjects is not None and self.n_rows:
            self.chosen = &subjects[0]
        self.size, self.n_nodes = terms.shape[0], nodes.shape[0]
        self.nodes = <Node *> self.room(self.n_nodes * sizeof(Node) // sizeof(double) + 1)
        self.results, self.rows = self.block(self.n_nodes), <double **> self.room(self.size)
        for j in range(self.n_nodes):
            node = self.nodes + j
            node.operation, node.a, node.b = <int> nodes[j, 1], nodes[j, 2], nodes[j, 3]
            node.centre, node.factor = nodes[j, 4], 1.0 / nodes[j, 5]
            if node.operation == ONE:
                for i in range(BLOCK):
                    self.results[j][i] = 1.0
            elif node.operation >= PRODUCT:
                if not (0 <= node.a < j and 0 <= node.b < j):
                    raise IndexError("A term needs a node that is not before it.")
            elif not -j <= nodes[j, 0] < table.n_columns:
                raise IndexError("A term needs a column that the table lacks.")
            elif nodes[j, 0] < 0:
                node.column, node.inner = Column(self.results[<Py_ssize_t> (-1 - nodes[j, 0])], 1), True
            else:
                node.column = table.columns[<Py_ssize_t> nodes[j, 0]]
        for j in range(self.size):
            self.rows[j] = self.results[terms[j]]

    cdef Column column_of(self, const double[:] x) except *:
        # The caller keeps x alive.
        if x.shape[0] != self.table.n_rows:
            raise ValueError("A column and its table differ in length.")
        cdef Column column = Column(NULL, x.strides[0] // <Py_ssize_t> sizeof(double))
        if x.shape[0]:
            column.cells = &x[0]
        return column

    cdef void gather(self, Column column, Py_ssize_t first, Py_ssize_t n, double *out) noexcept nogil:
        cdef Py_ssize_t i
        cdef const Py_ssize_t *chosen = self.chosen
        if chosen != NULL:
            for i in range(n):
                out[i] = column.cells[chosen[first + i] * column.stride]
        elif column.stride == 1:
            memcpy(out, column.cells + first, n * sizeof(double))
        else:
            for i in range(n):
                out[i] = column.cells[(first + i) * column.stride]

    cdef int check(self) except -1 with gil:
        self.checked = monotonic()
        if self.checkpoint is not None:
            self.checkpoint()
        return 0

    cdef void compute(self, Node *node, Py_ssize_t first, Py_ssize_t n, double *own) noexcept nogil:
        cdef const double *x = own
        cdef const double *other = own
        cdef Py_ssize_t i
        if node.operation >= PRODUCT:
            x, other = self.results[<Py_ssize_t> node.a], self.results[<Py_ssize_t> node.b]
        elif node.inner:
            x = node.column.cells
        elif self.chosen == NULL and node.column.stride == 1:
            x = node.column.cells + first
        else:
            self.gather(node.column, first, n, own)
        if node.operation == RAW:
            standardise(x, n, node.centre, node.factor, own)
            return
        if node.operation == EQUALS:
            indicate(x, n, node.a, (1.0 - node.centre) * node.factor, -node.centre * node.factor, own)
            return
        if node.operation == PRODUCT:
            multiply(x, other, n, own)
        elif node.operation == SUM:
            for i in range(n):
                own[i] = x[i] + other[i]
        elif node.operation == HINGE:
            standardise(x, n, node.a, node.b, own)
            hold_in_place(own, n, 0.0, INFINITY)
        elif node.operation == LOG:
            standardise(x, n, -node.a, 1.0, own)
            hold_in_place(own, n, node.b + node.a, INFINITY)
            log_in_place(own, n)
        elif node.operation == CLIPPED:
            standardise(x, n, 0.0, 1.0, own)
            hold_in_place(own, n, node.a, node.b)
        elif node.operation == ABOVE:
            for i in range(n):
                own[i] = x[i] > node.a if x[i] == x[i] else NAN
        elif node.operation == LN:
            for i in range(n):
                own[i] = x[i] if x[i] >= 0.0 else NAN
            log_in_place(own, n)
            for i in range(n):
                own[i] = -INFINITY if own[i] < -690.0 else own[i]
        else:
            for i in range(n):
                own[i] = sqrt(x[i])
        if node.centre != 0.0 or node.factor != 1.0:
            standardise(own, n, node.centre, node.factor, own)

    cdef int fill(self, Py_ssize_t first, Py_ssize_t n) except -1 nogil:
        # Sets `rows` to the terms of n subjects, at most BLOCK.
        cdef Py_ssize_t j
        if monotonic() > self.checked + interval:
            self.check()
        for j in range(self.n_nodes):
            if self.nodes[j].operation != ONE:
                self.compute(self.nodes + j, first, n, self.results[j])
        return 0

    def matrix(self):
        """Return the terms, as terms by subjects."""
        cdef Py_ssize_t first = 0, n, j
        result = np.empty((self.size, self.n_rows))
        cdef double[:, ::1] out = result
        with nogil:
            while first < self.n_rows:
                n = min(<Py_ssize_t> BLOCK, self.n_rows - first)
                self.fill(first, n)
                for j in range(self.size):
                    memcpy(&out[j, first], self.rows[j], n * sizeof(double))
                first += n
        return result

    def moments(self, const double[::1] weight):
        """Return the weighted sums of the terms, and of their products."""
        cdef Py_ssize_t size = self.size, first = 0, n, j, k
        result = np.zeros((size + 1, size))
        cdef double[:, ::1] out = result
        if weight.shape[0] != self.n_rows:
            raise ValueError("The weights and the rows differ in number.")
        with nogil:
            while size and first < self.n_rows:
                n = min(<Py_ssize_t> BLOCK, self.n_rows - first)
                self.fill(first, n)
                add_dots(self.rows, size, &weight[first], n, &out[size, 0])
                add_cross(self.rows, size, &weight[first], self.rows, size, n, &out[0, 0], size)
                first += n
            for j in range(size):
                for k in range(j):
                    out[j, k] = out[k, j]
        return result[size], result[:size]
