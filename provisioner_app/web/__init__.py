"""The web page: static files that use the REST API, served with no build step.

In `static/js/`, `poll.js` fills `state.js` from the API, `views/` shows it, and `map/` draws the
topology. `static/vendor/` holds third-party libraries.
"""

from pathlib import Path

STATIC = Path(__file__).with_name("static")
