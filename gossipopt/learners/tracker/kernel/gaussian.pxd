cimport cython

@cython.final
cdef class Gaussian:
    cdef readonly Py_ssize_t size
    cdef public double[16] vector
    cdef double[16] _column
    cdef public double[16][16] matrix

    cdef void assign(self, Gaussian other) noexcept
    @cython.locals(schur=cython.double)
    cpdef bint invert(self) noexcept
    cdef inline double _product(self, Py_ssize_t row, double* vector, Py_ssize_t length) noexcept
    cpdef void merge(self, Gaussian other, double share) noexcept
    cdef double mean_of(self, double* slopes) noexcept
    cdef double variance_of(self, double* slopes) noexcept
    cdef void shift(self, double* slopes, double change) noexcept
    cpdef void accelerate(self, Py_ssize_t axis, Py_ssize_t speed, double coasting, double kept, double kick, double lasting) noexcept
    cdef void hold(self, Py_ssize_t state, double value, double precision) noexcept
    cdef void pack(self, double[::1] numbers, Py_ssize_t at) noexcept
    cdef void unpack(self, double[::1] numbers, Py_ssize_t at, double factor) noexcept
