"""The model bundle on disk: a folder with an ONNX graph, the encoder's inputs and a manifest."""

import ctypes
import hashlib
import os
import secrets
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from bidder.model.encoder import Inputs
from bidlift.errors import InputError
from bidlift.files import cannot_write

FORMAT = "bidlift-model"
FORMAT_VERSION = 1
MANIFEST, GRAPH, INPUTS = BUNDLE_FILES = ("manifest.json", "model.onnx", "inputs.json")
MAX_FILE_BYTES = 256 * 2**20


class Market(msgspec.Struct, frozen=True):
    """How the graph's outputs are read as chances of winning."""

    family: str
    header: bool
    price_scale: float
    grid: tuple[float, ...] = ()
    """Kept out of the graph, whose float32 would move a price off its spike."""
    optimism: float = 0.0
    """In log odds: how far the model overrated its chances at the bids it chose, on held-out rows."""


class _Stamp(msgspec.Struct, frozen=True):
    format: str
    format_version: int


class Manifest(_Stamp, frozen=True):
    version: str
    features: list[str]
    market: Market
    checksums: dict[str, str]
    metrics: dict[str, Any]


@dataclass(frozen=True)
class Bundle:
    manifest: Manifest
    inputs: Inputs
    graph: bytes


def make_bundle(market: Market, inputs: Inputs, graph: bytes, metrics: dict[str, Any]) -> Bundle:
    checksums = {GRAPH: _sha256(graph), INPUTS: _sha256(msgspec.json.encode(inputs))}
    names = [feature.name for feature in inputs.features]
    version = _version(msgspec.to_builtins(market), checksums)
    return Bundle(Manifest(FORMAT, FORMAT_VERSION, version, names, market, checksums, metrics), inputs, graph)


def damaged(folder: object, cause: object) -> InputError:
    return InputError(f"The model {folder} is damaged: {cause}. Train it again or restore a copy.")


def read_bundle(folder: Path) -> Bundle:
    """Read a bundle whole, and check it against its checksums."""
    if not (folder / MANIFEST).is_file():
        cause = f"it has no {MANIFEST}" if folder.exists() else "it does not exist"
        raise InputError(f"{folder} is not a model: {cause}. Give a folder that `bidlift train` wrote.")
    try:
        manifest = _read_manifest(folder)
        contents = {name: _read(folder, name) for name in (GRAPH, INPUTS)}
        for name, content in contents.items():
            if _sha256(content) != manifest.checksums.get(name):
                raise damaged(folder, f"{name} does not match its checksum")
        return Bundle(manifest, msgspec.json.decode(contents[INPUTS], type=Inputs), contents[GRAPH])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise damaged(folder, error) from error


def check_destination(folder: Path) -> None:
    """Refuse a place that holds something other than a bundle."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    try:
        if all((folder / name).is_file() for name in BUNDLE_FILES) or _stamp(folder).format == FORMAT:
            return
    except (ValueError, msgspec.DecodeError):
        pass
    raise InputError(f"{folder} exists and is not a model, so it is left alone. Choose another --out.")


def write_bundle(bundle: Bundle, folder: Path) -> None:
    contents = {
        GRAPH: bundle.graph,
        INPUTS: msgspec.json.encode(bundle.inputs),
        MANIFEST: msgspec.json.format(msgspec.json.encode(bundle.manifest)) + b"\n",
    }
    write_files(contents, folder)


def write_files(contents: Mapping[str, bytes], folder: Path) -> None:
    """Put a bundle's files in place whole, or leave what was there."""
    check_destination(folder)
    target = folder.resolve()
    scratch = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        if target.exists():  # Files that a user keeps beside the model stay with it.
            shutil.copytree(target, scratch, symlinks=True)
        scratch.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            (scratch / name).unlink(missing_ok=True)
            with (scratch / name).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        _move_into_place(scratch, target)
    except OSError as error:
        raise cannot_write(folder, error) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _move_into_place(scratch: Path, target: Path) -> None:
    """Leave the new folder at ``target``, and the old one, if any, at ``scratch``."""
    if not target.exists():
        scratch.rename(target)
        return
    here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE: Linux swaps two folders in one step.
    swap = getattr(ctypes.CDLL(None), "renameat2", None)
    if swap is not None and swap(here, os.fsencode(scratch), here, os.fsencode(target), exchange) == 0:
        return
    aside = target.rename(scratch.with_suffix(".old"))
    try:
        scratch.rename(target)
    except BaseException:
        aside.rename(target)
        raise
    aside.rename(scratch)


def _read_manifest(folder: Path) -> Manifest:
    stamp = _stamp(folder)
    if stamp.format != FORMAT or stamp.format_version < 1:
        raise damaged(folder, f"{MANIFEST} is not a bidlift manifest")
    if stamp.format_version > FORMAT_VERSION:
        raise InputError(
            f"The model {folder} has format {stamp.format_version}, newer than format {FORMAT_VERSION}, "
            "which this bidlift reads. Upgrade bidlift."
        )
    text = _read(folder, MANIFEST)
    manifest = msgspec.json.decode(text, type=Manifest)
    # The market as written, so that a field added to the struct later leaves old versions valid.
    if _version(msgspec.json.decode(text)["market"], manifest.checksums) != manifest.version:
        raise damaged(folder, f"{MANIFEST} was changed after training")
    return manifest


def _stamp(folder: Path) -> _Stamp:
    return msgspec.json.decode(_read(folder, MANIFEST), type=_Stamp)


def _read(folder: Path, name: str) -> bytes:
    try:
        if (folder / name).stat().st_size > MAX_FILE_BYTES:
            raise damaged(folder, f"{name} is over {MAX_FILE_BYTES >> 20} MB")
        return (folder / name).read_bytes()
    except OSError as error:
        raise damaged(folder, f"{name} cannot be read ({error.strerror})") from error


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _version(market: object, checksums: dict[str, str]) -> str:
    """A name for everything that decides a bid, and nothing else."""
    return _sha256(msgspec.json.encode([market, checksums], order="sorted"))[:12]
