from .steps cimport Workspace


cdef struct Column:
    const double *cells
    Py_ssize_t stride


cdef struct Node:
    int operation
    bint inner
    Column column
    double a, b, centre, factor


cdef class Table(Workspace):
    cdef readonly Py_ssize_t n_rows, n_columns
    cdef readonly tuple parts
    cdef Column *columns


cdef class Terms(Workspace):
    cdef readonly Py_ssize_t size, n_rows
    cdef readonly Table table
    cdef double **rows
    cdef double **results
    cdef Node *nodes
    cdef Py_ssize_t n_nodes
    cdef double checked
    cdef const Py_ssize_t[::1] subjects
    cdef const Py_ssize_t *chosen
    cdef object checkpoint

    cdef int fill(self, Py_ssize_t first, Py_ssize_t n) except -1 nogil
    cdef void compute(self, Node *node, Py_ssize_t first, Py_ssize_t n, double *own) noexcept nogil
    cdef int check(self) except -1 with gil
    cdef void gather(self, Column column, Py_ssize_t first, Py_ssize_t n, double *out) noexcept nogil
    cdef Column column_of(self, const double[:] x) except *
