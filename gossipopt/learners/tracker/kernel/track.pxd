cimport cython
from libc cimport math

from .gaussian cimport Gaussian
from .imm cimport Models
from .measurements cimport Measurement, Reading
from .sensor cimport SensorErrors, surprise
from .space cimport StateSpace
from .tuning cimport Tuning

cdef Py_ssize_t X, Y, VX, VY, Z
cdef double NEVER, LOADING, SETTLING, SEARCH_FADING, PASS_GROWTH

@cython.final
cdef class Track:
    cdef readonly StateSpace space
    cdef Tuning tuning
    cdef readonly Py_ssize_t row
    cdef readonly str name
    cdef readonly Models models, lagged
    cdef readonly Gaussian blend
    cdef readonly SensorErrors errors
    cdef public Reading held
    cdef readonly double[::1] prior, message, previous
    cdef public double[16] expected
    cdef public double[3] densities, seen
    cdef public double age, gap, settling, ramp, news_at, rests_since, reach, beyond, agility, slowness
    cdef bint has_news, has_read, has_ranged

    cpdef void start(self, double x, double y, double deviation)
    cpdef void take_blend(self)
    cdef double lasting(self) noexcept
    cdef double noise(self, Measurement kind) noexcept
    cpdef double patience(self) noexcept
    cdef bint is_gone(self, double age) noexcept
    cdef void hear_of(self, double age) noexcept
    cdef void observe(self, Reading reading)
    @cython.locals(slopes=cython.p_double, mean=cython.p_double)
    cdef void _add(self, Measurement kind, double aim, double weight, double pull) noexcept
    cdef void _correlate(self, double product) noexcept
    cdef double _pull(self, Reading reading) noexcept
    cdef void _score(self, double aim, double noise, double unsure)
    @cython.locals(point=cython.p_double, slopes=cython.p_double)
    cdef void _remember(self, Reading reading) noexcept
    @cython.locals(point=cython.p_double)
    cdef void _remember_place(self, double x, double y, double z) noexcept
    cdef double usual(self, Py_ssize_t i) noexcept
    cdef double offset(self) noexcept
    @cython.locals(weights=cython.p_double)
    cdef void update(self, double[::1] mixed)
    @cython.locals(mean=cython.p_double)
    cdef void _note_correction(self, double x, double y) noexcept
    cdef void _fuse(self, double[::1] mixed, double fading, bint searching)
    cdef bint _solve(
        self, Gaussian model, double[::1] numbers, Py_ssize_t k, double fading, bint searching
    ) noexcept
    @cython.locals(kind=Measurement)
    cdef bint _is_searching(self)
    @cython.locals(kind=Measurement)
    cdef void _set_slowness(self)
    cdef void _set_densities(self)
    cpdef void predict(self, double seconds, double news)
    cpdef void prepare(self)
    @cython.locals(mean=cython.p_double)
    cdef void _reinitialize(self)
    cdef void _note_seen(self) noexcept
