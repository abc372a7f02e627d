"""What can be worked out in one place, by somebody who knows every vehicle's constraints."""

from valleyfill.central.baseline import solve

__all__ = ["solve"]
