"""Everything after a run: the result, its files, its pictures and its exports.

Every run imports this package, so the table and plot libraries are imported only where used.
"""

from valleyfill.results.result import Result

__all__ = ["Result"]
