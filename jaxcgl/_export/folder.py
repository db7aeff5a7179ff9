"""Writing several files as one change."""

import os
import shutil
import tempfile
from pathlib import Path


def write_all(folder: Path, files: dict[str, str]) -> None:
    """Write every file, or on a failure leave the folder's earlier files as they were.

    All are drafted first, and each then takes its place in one step.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
        earlier = {}
        for name, text in files.items():
            draft = Path(scratch, name)
            with draft.open("w", encoding="ascii", newline="\n") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            if (folder / name).exists():
                earlier[name] = shutil.copy2(folder / name, f"{draft}.earlier")
                shutil.copymode(folder / name, draft)

        replaced = []
        try:
            for name in files:
                os.replace(Path(scratch, name), folder / name)
                replaced.append(name)
        except BaseException:
            for name in replaced:
                if name in earlier:
                    os.replace(earlier[name], folder / name)
                else:
                    (folder / name).unlink()
            raise
