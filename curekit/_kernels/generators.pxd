# numpy's C interface to its generators. A generator belongs to one stream, so its lock is not taken.

from cpython.pycapsule cimport PyCapsule_GetPointer


cdef extern from "numpy/random/distributions.h" nogil:
    ctypedef struct bitgen_t:
        pass

    double random_standard_uniform(bitgen_t *bits)
    double random_standard_exponential(bitgen_t *bits)
    double random_standard_normal(bitgen_t *bits)
    double random_standard_gamma(bitgen_t *bits, double shape)


cdef inline bitgen_t *bits_of(object rng) except? NULL:
    # The pointer lasts as long as the generator. None gives NULL.
    if rng is None:
        return NULL
    return <bitgen_t *> PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")
