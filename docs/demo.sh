#!/bin/sh
# Encode a real file, damage it in three ways, decode it and compare. Run it with `make demo`.
set -eu
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

show() {
    printf '\n$ %s\n' "$*"
    "$@"
}

echo "Packing the source of Python's standard library into stdlib.tar"
python - <<'PYTHON'
import pathlib, sysconfig, tarfile
library = pathlib.Path(sysconfig.get_path("stdlib"))
with tarfile.open("stdlib.tar", "w") as tar:
    for path in sorted([*library.glob("*.py"), *library.glob("*/*.py")]):
        if path.parent.name not in ("test", "site-packages"):
            tar.add(path, path.relative_to(library))
PYTHON

show eccstream encode stdlib.tar
show eccstream info stdlib.tar.ecc
show eccstream damage stdlib.tar.ecc -o damaged.ecc --ber 1e-6 --zeros 3%@0 --cut 5 --insert 999
show eccstream verify damaged.ecc --map || [ $? -eq 3 ]
show eccstream decode damaged.ecc -o recovered.tar
show cmp stdlib.tar recovered.tar
echo "identical"
