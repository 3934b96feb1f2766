"""Results as one HTML page."""

from pbound.report.page import write_report

__all__ = ["write_report"]
