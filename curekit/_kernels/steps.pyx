"""The steps of a sampler, and running a list of them without the GIL.

A step is made for one stream, with the arrays that it reads and writes, and is then taken again and again.
"""

from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree

from .generators cimport bits_of
from .vectors cimport STRIDE


cdef class Workspace:
    """An owner of scratch memory. One thread uses it at a time."""

    cdef double *room(self, Py_ssize_t count) except NULL:
        # Zeroed room for so many numbers or pointers. The cell before it points to the room taken before.
        cdef void **own = <void **> PyMem_RawCalloc(count + 1, sizeof(double))
        if own == NULL:
            raise MemoryError
        own[0], self.last = self.last, own
        return <double *> own + 1

    cdef double **block(self, Py_ssize_t count) except NULL:
        # A block of subjects with so many rows, each of which starts on a cache line.
        cdef double **rows = <double **> self.room(count)
        cdef double *cells = self.room(count * STRIDE + 8)
        cdef Py_ssize_t j
        cells += (64 - <size_t> cells % 64) // sizeof(double)
        for j in range(count):
            rows[j] = cells + j * STRIDE
        return rows

    def __dealloc__(self):
        cdef void **own
        while self.last != NULL:
            own, self.last = self.last, <void **> self.last[0]
            PyMem_RawFree(own)


cdef class Step(Workspace):
    """Something that a sweep does. This one does nothing."""

    cdef int take(self, bitgen_t *bits) except -1 nogil:
        return 0

    def run(self, rng, Py_ssize_t count=1):
        """Take the step so many times. `rng` may be None if it draws nothing."""
        cdef bitgen_t *bits = bits_of(rng)
        cdef Py_ssize_t _k
        with nogil:
            for _k in range(count):
                self.take(bits)


cdef class Steps(Step):
    """Steps that are taken in turn."""

    def __init__(self, steps):
        cdef Step step
        self.steps = tuple(steps)
        self.each = <PyObject **> self.room(len(self.steps))
        for step in self.steps:
            self.each[self.count] = <PyObject *> step
            self.count += 1

    cdef int take(self, bitgen_t *bits) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.count):
            (<Step> self.each[k]).take(bits)
        return 0


cdef class Call(Step):
    """A step that stays in Python."""

    cdef object function

    def __init__(self, function):
        self.function = function

    cdef int take(self, bitgen_t *bits) except -1 nogil:
        with gil:
            self.function()
        return 0


cdef int overflow(const char *message) except -1 nogil:
    with gil:
        raise FloatingPointError(message.decode())
