"""Tells a file's format: by its first bytes where those say, and otherwise by its name."""

import importlib.util
import re
from pathlib import Path

from onsetwatch.clip_header import MAGIC
from onsetwatch.errors import RecordingError
from onsetwatch.recordings.edf import is_edf

EDF, CLIP, TEXT, GZIP, ZIP, XDF = "EDF", "clip", "text", "gzip", "zip", "XDF"
NICOLET, NEUROSCAN, ANT, CURRY = "Nicolet", "Neuroscan", "ANT", "Curry"
EGI, FIELDTRIP = "EGI", "FieldTrip"
TEXT_SUFFIXES = (".tsv", ".csv", ".txt")
BINARY_SUFFIXES = (".edf", ".bdf", ".rec", ".clip")
_MAGIC = {MAGIC: CLIP, b"\x1f\x8b": GZIP, b"PK\x03\x04": ZIP, b"PK\x05\x06": ZIP, b"XDF:": XDF}
_THROUGH_MNE = {
    ".vhdr": "BrainVision",
    ".ahdr": "BrainVision",
    ".set": "EEGLAB",
    ".fif": "FIF",
    ".lay": "Persyst",
    ".gdf": "GDF",
    ".cnt": NEUROSCAN,
    ".cdt": CURRY,
    ".nxe": "eXimia",
    ".nedf": "Neuroelectrics",
    ".ns3": "Blackrock",
    ".mff": EGI,
    ".mefd": "MEF",
    ".ds": "CTF",
}
_FOLDERS = (".mff", ".mefd", ".ds")
# Suffixes that other programs use too, with how the file starts or what lies beside it.
_BY_START = {
    ".eeg": ("Nihon Kohden", (b"EEG-1", b"EEG-2", b"QI-403", b"DAE-2100")),
    ".dat": ("BCI2000", (b"BCI2000V", b"HeaderLen=")),
    ".mat": (FIELDTRIP, (b"MATLAB",)),
    ".cnt": (ANT, (b"RIFF", b"RF64")),
    # Net Station's simple binary starts with its version. The odd ones are cut into segments.
    **dict.fromkeys((".raw", ".egi"), (EGI, tuple(n.to_bytes(4) for n in range(2, 8)))),
}
_BY_NEIGHBOUR = {".data": (NICOLET, ".head"), ".dat": (CURRY, ".dap")}
# The files that belong to another of the same name, by that one's suffix.
_PARTS = {
    ".vhdr": (".eeg", ".vmrk", ".dat"),
    ".ahdr": (".eeg", ".amrk"),
    ".set": (".fdt",),
    ".lay": (".dat",),
    ".data": (".head",),
    ".cnt": (".evt", ".seg", ".sen", ".trg"),
    ".dat": (".dap", ".rs3", ".cef", ".ceo"),
    ".eeg": (".pnt", ".log", ".21e", ".cmt", ".evt", ".cn2", ".cn3", ".bfb", ".ptn", ".vf2"),
}
_NOT_READ = {
    ".e": "Nicolet",
    ".trc": "Micromed",
    ".erd": "Natus",
    ".nwb": "NWB",
    ".hea": "WFDB",
    ".muse": "Muse's own",
    ".smr": "Spike2",
    ".acq": "AcqKnowledge",
    ".npy": "NumPy",
    ".npz": "NumPy",
    ".h5": "HDF5",
    ".parquet": "Parquet",
}
_PACKED_OTHERWISE = (".7z", ".rar", ".tar", ".tgz", ".bz2", ".xz", ".zst")


def is_folder_of_recordings(path: Path) -> bool:
    """Some formats keep one recording as a folder."""
    return path.is_dir() and path.suffix.lower() not in _FOLDERS


def format_of(path: Path) -> str:
    """`TEXT` for whatever is not known to be something else."""
    suffix = path.suffix.lower()
    if path.is_dir() and suffix in _FOLDERS:
        return _THROUGH_MNE[suffix]
    with path.open("rb") as file:
        head = file.read(256)
    if not head:
        raise RecordingError(f"{path} is empty")
    if is_edf(head) and not head.startswith(b"GDF"):
        return EDF
    if found := next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None):
        return found
    if suffix in _BY_START and head.startswith(_BY_START[suffix][1]):
        return _BY_START[suffix][0]
    if suffix in _BY_NEIGHBOUR and beside(path, _BY_NEIGHBOUR[suffix][1]):
        return _BY_NEIGHBOUR[suffix][0]
    return _THROUGH_MNE.get(suffix, TEXT)


def main_file(path: Path) -> Path:
    """The file by which a recording in several files is opened."""
    first = re.sub(r"-\d+(?=\.fif$)", "", re.sub(r"_split-\d+_", "_split-01_", path.name))
    if path.suffix == ".fif" and first != path.name and path.with_name(first).is_file():
        return path.with_name(first)
    if path.stem.lower().endswith(".cdt") and path.with_suffix("").is_file():
        return path.with_suffix("")
    for suffix, parts in _PARTS.items():
        if path.suffix.lower() in parts and (main := beside(path, suffix)):
            return main
    return path


def beside(path: Path, suffix: str) -> Path | None:
    names = (path.with_suffix(spelling) for spelling in (suffix, suffix.upper()))
    return next((name for name in names if name.is_file()), None)


def why_not_read(path: Path) -> str:
    """What its suffix says of a file that no reader takes. Empty if it says nothing."""
    suffix = path.suffix.lower()
    if suffix in _NOT_READ:
        return f"{_NOT_READ[suffix]} files are not read; export it as EDF"
    if suffix in _PACKED_OTHERWISE:
        return "only .gz and .zip are opened; unpack it"
    if suffix == ".data":
        return "if it is Nicolet's, its .head is missing"
    if suffix in (".eeg", ".fdt", ".vmrk"):
        return "it seems to be part of a recording whose header, a .vhdr or a .set, is missing"
    return ""


def require_reader(path: Path, format_name: str) -> None:
    """For a format that is read through a library."""
    require_extra(path, format_name, "pyxdf" if format_name == XDF else "mne")
    if format_name == CURRY or path.suffix.lower() == ".mff":
        require_extra(path, format_name, "curryreader" if format_name == CURRY else "mffpy")
    if format_name == ANT and not importlib.util.find_spec("antio"):
        raise RecordingError(f"{path}: reading ANT needs a further library; run: pip install antio")


def require_extra(path: Path, format_name: str, module: str) -> None:
    """Raise `RecordingError`, saying what to install, if `module` is missing."""
    if not importlib.util.find_spec(module):
        raise RecordingError(
            f"{path}: reading {format_name} needs the [formats] extra; in Onsetwatch's folder, "
            'run: pip install ".[formats]"'
        )
