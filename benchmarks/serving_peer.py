"""Shade's model and search behind FastAPI on uvicorn, as most would serve them: serving_peer.py MODEL PORT"""

import sys

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel

from bidder.model import load_model


class Opportunity(BaseModel):
    value: float
    floor: float = 0
    features: dict[str, str]


class ShadeRequest(BaseModel):
    opportunities: list[Opportunity]


class ShadeResponse(BaseModel):
    quotes: list[tuple[float, float, float]]
    model_version: str


def serve(model_path: str, port: int) -> None:
    model = load_model(model_path)
    app = FastAPI(telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False})

    @app.post("/shade")
    async def shade(request: ShadeRequest) -> ShadeResponse:
        asked = request.opportunities
        quotes = model.quote(
            [one.features for one in asked], [one.value for one in asked], [one.floor for one in asked]
        )
        return ShadeResponse(quotes=quotes.tolist(), model_version=model.version)

    uvicorn.run(app, port=port, loop="uvloop", http="httptools", log_level="warning", access_log=False)


if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]))
