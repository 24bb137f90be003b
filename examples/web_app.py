"""A web app that picks a banner for each visitor, and learns from the clicks of all its workers.

    pip install gunicorn
    gunicorn --workers 4 --chdir examples web_app:app
    curl 'localhost:8000/banner?device=phone'
    curl 'localhost:8000/click?id=...'

For several machines, set BANNER_STORE to postgresql://user:password@host/database.
"""

import json
import os
from urllib.parse import parse_qsl

import agents

live = agents.Live(
    ["red", "blue", "green"],
    rewards="bernoulli",
    features=["device"],
    wait=float(os.environ.get("BANNER_WAIT", 600)),  # seconds; no click by then counts as 0
    store=os.environ.get("BANNER_STORE", "banners.db"),
)


def banner(query):
    decision = live.choose({"device": query.get("device")})
    return {"banner": decision.arm, "id": decision.id}  # the page sends the id back with a click


ROUTES = {
    "/banner": banner,
    "/click": lambda query: live.reward(query.get("id", ""), 1),
    "/counts": lambda query: live.counts,
}


def app(request, respond):
    """Plain WSGI. In Flask, Django or FastAPI, make the same calls from your views."""
    route = ROUTES.get(request["PATH_INFO"])
    answer = route(dict(parse_qsl(request["QUERY_STRING"]))) if route else list(ROUTES)
    respond("200 OK" if route else "404 Not Found", [("Content-Type", "application/json")])
    return [json.dumps(answer).encode()]
