from .generators cimport bitgen_t


cdef double draw_one(double tilt, bitgen_t *bits) noexcept nogil
