"""Online planning for a program that has the clock and the chargers: docs/controller.md.

`controller` has the public calls, and `arguments` checks what they are given. `site` adds meters
and a safe answer to an online run's site, `conditions` moves with the clock, and `state` stores
both.
"""

from valleyfill.running.online.controller.controller import Controller

__all__ = ["Controller"]
