"""The model bundle on disk: a folder with an ONNX graph, the encoder's inputs and a manifest."""

import ctypes
import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from bidder.model.adjustments import Adjustments
from bidder.model.encoder import Inputs
from bidlift.errors import InputError
from bidlift.files import cannot_write

FORMAT = "bidlift-model"
RATES_FORMAT = "bidlift-rates"
FORMAT_VERSION = 2
MANIFEST, GRAPH, INPUTS = BUNDLE_FILES = ("manifest.json", "model.onnx", "inputs.json")
MAX_FILE_BYTES = 256 * 2**20
# Each kind of bundle: what it is called, and the command that writes it.
_KINDS = {FORMAT: ("price model", "train"), RATES_FORMAT: ("rate model", "rates train")}


class Market(msgspec.Struct, frozen=True):
    """How the graph's outputs are read as chances of winning."""

    family: str
    header: bool
    price_scale: float
    grid: tuple[float, ...] = ()
    """Kept out of the graph, whose float32 would move a price off its spike."""
    optimism: float = 0.0
    """In log odds: how far the model overrated its chances at the bids it chose, on held-out rows."""
    adjustments: Adjustments | msgspec.UnsetType = msgspec.UNSET
    """New in format 2, which a server that would ignore them refuses. Without them a bundle is format 1."""

    @property
    def adjusted(self) -> Adjustments:
        return self.adjustments or Adjustments()


class Stamp(msgspec.Struct, frozen=True):
    format: str
    format_version: int


class Manifest(Stamp, frozen=True):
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
    checksums = checksums_of(inputs, graph)
    names = [feature.name for feature in inputs.features]
    version = version_of(msgspec.to_builtins(market), checksums)
    format_version = FORMAT_VERSION if market.adjustments else 1
    return Bundle(Manifest(FORMAT, format_version, version, names, market, checksums, metrics), inputs, graph)


def checksums_of(inputs: msgspec.Struct, graph: bytes) -> dict[str, str]:
    return {GRAPH: _sha256(graph), INPUTS: _sha256(msgspec.json.encode(inputs))}


def damaged(folder: object, cause: object) -> InputError:
    return InputError(f"The model {folder} is damaged: {cause}. Train it again or restore a copy.")


def read_bundle(folder: Path) -> Bundle:
    """Read a bundle whole, and check it against its checksums."""
    with decoding(folder):
        manifest = _read_manifest(folder)
        contents = checked_files(folder, manifest.checksums)
        return Bundle(manifest, msgspec.json.decode(contents[INPUTS], type=Inputs), contents[GRAPH])


@contextmanager
def decoding(folder: Path) -> Iterator[None]:
    try:
        yield
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise damaged(folder, error) from error


def manifest_text(folder: Path, kind: str, newest: int) -> bytes:
    """The manifest, if the folder is a bundle of this kind and its format is no later than ``newest``."""
    noun, command = _KINDS[kind]
    advice = f"Give a folder that `bidlift {command}` wrote."
    if not (folder / MANIFEST).is_file():
        cause = f"it has no {MANIFEST}" if folder.exists() else "it does not exist"
        raise InputError(f"{folder} is not a model: {cause}. {advice}")
    stamp = _stamp(folder)
    if stamp.format not in _KINDS or stamp.format_version < 1:
        raise damaged(folder, f"{MANIFEST} is not a bidlift manifest")
    if stamp.format != kind:
        raise InputError(f"{folder} is a {_KINDS[stamp.format][0]}, not a {noun}. {advice}")
    if stamp.format_version > newest:
        raise InputError(
            f"The model {folder} has format {stamp.format_version}, newer than format {newest}, "
            "which this bidlift reads. Upgrade bidlift."
        )
    return _read(folder, MANIFEST)


def checked_files(folder: Path, checksums: Mapping[str, str]) -> dict[str, bytes]:
    contents = {name: _read(folder, name) for name in (GRAPH, INPUTS)}
    for name, content in contents.items():
        if _sha256(content) != checksums.get(name):
            raise damaged(folder, f"{name} does not match its checksum")
    return contents


def kind_of(folder: Path) -> str | None:
    """`FORMAT` or `RATES_FORMAT`; None if the folder has no readable manifest of either."""
    try:
        found = _stamp(folder).format
    except (ValueError, msgspec.DecodeError):
        return None
    return found if found in _KINDS else None


def check_destination(folder: Path, kind: str = FORMAT) -> None:
    """Refuse a place that holds something other than a bundle of this kind, sound or damaged."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    found = kind_of(folder)
    if found == kind or (found is None and all((folder / name).is_file() for name in BUNDLE_FILES)):
        return
    what = "not a model" if found is None else f"a {_KINDS[found][0]}"
    raise InputError(f"{folder} exists and is {what}, so it is left alone. Choose another --out.")


def write_bundle(bundle: Bundle, folder: Path) -> None:
    write_files(files_of(bundle.manifest, bundle.inputs, bundle.graph), folder)


def files_of(manifest: Stamp, inputs: msgspec.Struct, graph: bytes) -> dict[str, bytes]:
    return {
        GRAPH: graph,
        INPUTS: msgspec.json.encode(inputs),
        MANIFEST: msgspec.json.format(msgspec.json.encode(manifest)) + b"\n",
    }


def write_files(contents: Mapping[str, bytes], folder: Path) -> None:
    """Put a bundle's files in place whole, or leave what was there."""
    check_destination(folder, msgspec.json.decode(contents[MANIFEST], type=Stamp).format)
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
    text = manifest_text(folder, FORMAT, FORMAT_VERSION)
    manifest = msgspec.json.decode(text, type=Manifest)
    # The market as written, so that a field added to the struct later leaves old versions valid.
    if version_of(msgspec.json.decode(text)["market"], manifest.checksums) != manifest.version:
        raise damaged(folder, f"{MANIFEST} was changed after training")
    return manifest


def _stamp(folder: Path) -> Stamp:
    return msgspec.json.decode(_read(folder, MANIFEST), type=Stamp)


def _read(folder: Path, name: str) -> bytes:
    try:
        if (folder / name).stat().st_size > MAX_FILE_BYTES:
            raise damaged(folder, f"{name} is over {MAX_FILE_BYTES >> 20} MB")
        return (folder / name).read_bytes()
    except OSError as error:
        raise damaged(folder, f"{name} cannot be read ({error.strerror})") from error


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def version_of(market: object, checksums: dict[str, str]) -> str:
    """A name for everything that decides a bid, and nothing else."""
    return _sha256(msgspec.json.encode([market, checksums], order="sorted"))[:12]
