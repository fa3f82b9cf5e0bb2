"""After a step, the auxiliary moves towards the value that φ defines, so that E follows F."""

from fe_nlac.stepping.backend import Diagnostics


def relaxed_share(gap: float, dissipation: float) -> float:
    """How much of the way the step's dissipation pays for, where the whole way costs F − E.

    E is convex in the auxiliary, so a share of the way costs at most that share of the gap.
    """
    return 1.0 if gap <= dissipation else dissipation / gap


def adjustment(before: Diagnostics, new: Diagnostics, by_the_law: float, damping: float) -> float:
    """What relaxation added to E, which `new` holds, less what damping took beyond the law."""
    if not damping:
        return new.adjustment
    return new.modified_energy - before.modified_energy - by_the_law
