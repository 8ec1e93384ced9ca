cimport cython
from libc cimport math

from .gaussian cimport Gaussian
from .space cimport StateSpace

@cython.final
cdef class Models:
    cdef StateSpace space
    cdef readonly list filters
    cdef Gaussian quiet, middle, agile
    cdef public double[3] weights

    cdef inline Gaussian model(self, Py_ssize_t k)
    cpdef void reset(self, Gaussian state)
    cpdef void weigh(self, double middle, double agile) noexcept
    cpdef void blend(self, Gaussian blended)
    cpdef void interact(self, double switching)
    cdef void predict(self, double switching, double* densities, double reach, double seconds)
    cpdef void pack(self, double[::1] numbers)
