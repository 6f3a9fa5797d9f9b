"""Moved to `page`."""

from lotsize_mip.report.page import problem_html

__all__ = ["problem_html"]
