"""`bidlift check` and `bidlift explain`."""

from bidder.cli import CertificateFlag, GrpcFlag, HttpFlag, KeyFlag, ModelFlag, WorkersFlag, server_flags
from bidlift.errors import InputError
from bidlift.options import ConfigFlag, JsonFlag
from bidlift.report import Page, emit, warn
from bidlift.system import require_linux


def check(
    config: ConfigFlag,
    model: ModelFlag = None,
    grpc: GrpcFlag = None,
    http: HttpFlag = None,
    workers: WorkersFlag = None,
    tls_certificate: CertificateFlag = None,
    tls_key: KeyFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what `serve` would refuse or warn of, given the same flags. Exit 2 if it would refuse."""
    require_linux("Checking a server's settings")
    from bidder.dryrun.check import check_setup

    checked = check_setup(config, server_flags(model, grpc, http, workers, tls_certificate, tls_key))
    campaigns = checked.config.campaigns if checked.config else ()
    paused = sum(one.paused for one in campaigns)
    counts = f"Campaigns: {len(campaigns):,}, of which paused: {paused:,}."
    page = Page("Check", f"serve would accept {config}. {counts}", checked.warnings)
    if as_json or not checked.refusals:
        emit(page, {"accepted": not checked.refusals, "refusals": checked.refusals}, as_json=as_json)
    else:
        for message in checked.warnings:
            warn(message)
    if checked.refusals:
        raise InputError(" Also: ".join(checked.refusals))
