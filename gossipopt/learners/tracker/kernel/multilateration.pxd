cimport cython
from libc cimport math

cdef Py_ssize_t ONE, X, Y, RANGE, LIFTED
cdef double HIGHEST

@cython.final
cdef class Multilateration:
    cdef double[5][5] moments
    cdef double[5] _row
    cdef readonly double x, y, offset, misfit

    @cython.locals(row=cython.p_double)
    cpdef void add(self, double[::1] numbers, Py_ssize_t at, double x, double y, double distance) noexcept
    cpdef bint load(self, double[::1] numbers, Py_ssize_t at) noexcept
    cdef double covariance(self, Py_ssize_t i, Py_ssize_t j) noexcept
    cdef double mean_square(self, double offset) noexcept
    cpdef void fit(self, double offset) noexcept
    @cython.locals(row=cython.p_double)
    cdef double misfit_at(self, double x, double y, double offset) noexcept
    cpdef void fit_offset(self) noexcept
    cdef void _fit_linear(self, double offset) noexcept
