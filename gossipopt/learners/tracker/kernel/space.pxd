cimport cython
from libc cimport math

from .gaussian cimport Gaussian
from .measurements cimport Measurement, Range, Reading
from .multilateration cimport Multilateration
from .tuning cimport Tuning

cdef Py_ssize_t X, Y, VX, VY, Z, VZ

@cython.final
cdef class StateSpace:
    cdef readonly Tuning tuning
    cdef readonly double tick, sensors, laziness, theta, span, known_height, curvature
    cdef readonly double square, bending, other_bending
    cdef readonly bint climbs, is_level, has_height
    cdef readonly Py_ssize_t size, first_term, offset, shared
    cdef readonly Py_ssize_t packed, odds_at, scans_at, lasting_at, noise_at, moments_at, width
    cdef readonly dict measurements
    cdef readonly list kinds
    cdef Measurement ranges
    cdef readonly double[2] top, middle, core, side, across
    cdef readonly double[3] centre, point
    cdef readonly double[16] means, deviations, ridges, slopes
    cdef double[:, ::1] walls
    cdef double[::1] numbers
    cdef Gaussian scratch
    cdef Multilateration fix

    @cython.locals(mean=cython.p_double)
    cpdef double linearize(self, Reading reading, Gaussian state)
    @cython.locals(slopes=cython.p_double)
    cdef double _predict(self, Measurement measurement, double* sensor, double blur, double sign)
    cpdef void move(self, Gaussian state, double density, double reach, double seconds) noexcept
    cdef void confine(self, Gaussian state) noexcept
    cpdef bint could_hold(self, double[:, ::1] messages)
    cdef double drop(self, double x, double y) noexcept
