"""Edit a model file."""

import json
import zipfile


def tampered(folder, change, members=()):
    """The model file after `change` has edited its document."""
    with zipfile.ZipFile(folder / "model") as source, zipfile.ZipFile(folder / "bad", "w") as out:
        content = {name: source.read(name) for name in source.namelist()} | dict(members)
        document = json.loads(content["model.json"])
        change(document)
        for name, data in (content | {"model.json": json.dumps(document)}).items():
            out.writestr(name, data)
    return folder / "bad"
