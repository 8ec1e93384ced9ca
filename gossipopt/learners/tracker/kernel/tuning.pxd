cdef class Tuning:
    cdef public double first_density, agile_density, quiet_density, density_ratio, density_rate
    cdef public double density_return, switching, absent_switching, evidence, own_variance, vertical
    cdef public double height_walk, tracking_index
    cdef public double speed_deviation, height_deviation, first_height, term_deviation, term_ridge
    cdef public double term_memory, core, pull
    cdef public double first_noise, first_paired_noise, noise_memory, tails, wall_tails, curvature, bias_rate
    cdef public double bias_leak, sparsity, excess_rate, excess_free
    cdef public double passes, pass_rate, search_speed
    cdef public double fix_memory, fix_gain, fix_distance, offset_gain
    cdef public double plain_weight, lasting_weight, unseen, unseen_far, unseen_length, unseen_angle
