"""The ``serve`` command."""

import json
import os
from pathlib import Path
from typing import Annotated

import typer

from bidlift.errors import InputError
from bidlift.options import JsonFlag
from bidlift.system import require_linux

ModelFlag = Annotated[Path | None, typer.Option(metavar="MODEL", help="The model bundle to shade with.")]
GrpcFlag = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Default 127.0.0.1:50051.")]
HttpFlag = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Default 127.0.0.1:8080.")]
WorkersFlag = Annotated[int | None, typer.Option(min=1, max=256, help="Processes; one for each core.")]
CertificateFlag = Annotated[Path | None, typer.Option(metavar="PEM", help="TLS on both ports.")]
KeyFlag = Annotated[Path | None, typer.Option(metavar="PEM", help="The certificate's key.")]


def serve(
    model: ModelFlag = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE.toml", help="Run the whole bidder.")] = None,
    grpc: GrpcFlag = None,
    http: HttpFlag = None,
    workers: WorkersFlag = None,
    tls_certificate: CertificateFlag = None,
    tls_key: KeyFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Answer requests until stopped. With --model alone it only shades; flags outrank the file."""
    require_linux("Serving")
    from bidder.config import Config
    from bidder.server.messages import Ready
    from bidder.server.reloading import ConfigFile
    from bidder.server.setup import Setup, with_server
    from bidder.server.supervisor import supervise
    from bidlift.report import warn

    if model is None and config is None:
        raise InputError("Give --model MODEL to shade, or --config bidder.toml to run the whole bidder.")
    flags = server_flags(model, grpc, http, workers, tls_certificate, tls_key)

    def announce(setup: Setup, ready: Ready) -> None:
        server = setup.config.server
        for message in ready.warnings:
            warn(message)
        facts = {"grpc": server.grpc, "http": server.http, "workers": server.workers}
        facts["model_version"] = ready.model_version
        line = "Ready: gRPC on {grpc}, HTTP on {http}, model {model_version}, workers {workers}."
        print(
            json.dumps({**facts, "warnings": ready.warnings}) if as_json else line.format(**facts), flush=True
        )

    file = None if config is None else ConfigFile(config, flags)
    supervise(file.first if file else Setup(with_server(Config(), **flags)), file, announce)


def server_flags(
    model: Path | None,
    grpc: str | None,
    http: str | None,
    workers: int | None,
    tls_certificate: Path | None,
    tls_key: Path | None,
) -> dict[str, object]:
    """The [server] settings that the flags and the environment outrank."""
    paths = {"model": model, "tls_certificate": tls_certificate, "tls_key": tls_key}
    given = {
        "grpc": grpc,
        "http": http,
        "workers": workers,
        "admin_token": os.environ.get("BIDLIFT_ADMIN_TOKEN"),
        "shading_token": os.environ.get("BIDLIFT_SHADING_TOKEN"),
        **{key: path and str(path.absolute()) for key, path in paths.items()},
    }
    return {key: value for key, value in given.items() if value}
