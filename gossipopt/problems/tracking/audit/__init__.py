"""Whether a site's readings fit its layout, and if not, why. It needs no truth, and no algorithm."""

from gossipopt.problems.tracking.audit.findings import Audit, audit

__all__ = ["Audit", "audit"]
