"""How close a fit must come. Goals are what a fit strives for; a miss past a tolerance is stated."""

CDF_TOLERANCE = 0.002
ACF_TOLERANCE = 0.01
#: Relative error of the single-pulse false-alarm rate.
TAIL_TOLERANCE = 0.05
#: Share of values clamped at zero.
CLAMP_TOLERANCE = 1e-6
#: Between a spectrum table and the lines that stand for it.
SPECTRUM_TOLERANCE_DB = 1.0
#: Past any of these a texture is rough; `Roughness` defines them. The steps of log V, which a detector
#: meets, were measured to have up to twice the skew of those of V near this tolerance.
SKEW_TOLERANCE = 0.25
JUMPINESS_TOLERANCE = 2.0
EQUAL_CELLS_TOLERANCE = 0.001

CDF_GOAL = 0.0005
ACF_GOAL = 0.005
TAIL_GOAL = 0.005
SPECTRUM_GOAL_DB = 0.5

#: A CDF or ACF error past this, by every method, is refused unless the user names a method.
BAD_MISS = 0.05
