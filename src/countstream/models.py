"""The public names of the offline models: regression, latent-process models for counts, and smoothing.

A missing value is NaN. A model that cannot be fitted raises a FitError that says why.
"""

from countstream.streamer.offline.calendar import calendar_design
from countstream.streamer.offline.latent.davis import fit_davis
from countstream.streamer.offline.latent.jlcss import JlcssFit, JlcssStation, fit_jlcss
from countstream.streamer.offline.latent.mcem import fit_mcem
from countstream.streamer.offline.latent.zeger import fit_zeger
from countstream.streamer.offline.regression.design import Design, make_design
from countstream.streamer.offline.regression.diagnostics import Diagnostics, Subset, diagnose, select_terms
from countstream.streamer.offline.regression.glm import GlmFit, fit_glm
from countstream.streamer.offline.results import FitError, LatentFit
from countstream.streamer.offline.smoothing import Smooth, smooth

__all__ = [
    "Design",
    "Diagnostics",
    "FitError",
    "GlmFit",
    "JlcssFit",
    "JlcssStation",
    "LatentFit",
    "Smooth",
    "Subset",
    "calendar_design",
    "diagnose",
    "fit_davis",
    "fit_glm",
    "fit_jlcss",
    "fit_mcem",
    "fit_zeger",
    "make_design",
    "select_terms",
    "smooth",
]
