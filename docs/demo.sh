#!/bin/sh
# Damage a guarded folder and a container of real files, and get both back. Run it with `make demo`.
set -eu
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

show() {
    printf '\n$ %s\n' "$*"
    "$@"
}

echo "Copying the source of Python's standard library into stdlib/ and stdlib.tar"
python - <<'PYTHON'
import pathlib, sysconfig, tarfile
library = pathlib.Path(sysconfig.get_path("stdlib"))
with tarfile.open("stdlib.tar", "w", dereference=True) as tar:
    for path in sorted([*library.glob("*.py"), *library.glob("*/*.py")]):
        if path.parent.name not in ("test", "site-packages"):
            tar.add(path, path.relative_to(library))
PYTHON
mkdir stdlib original
tar -xf stdlib.tar -C stdlib
tar -xf stdlib.tar -C original

printf '\nA guarded folder: one file rots, and another is deleted.\n'
show eccstream guard stdlib
show eccstream damage original/typing.py -o stdlib/typing.py -f --ber 1e-4
touch -r original/typing.py stdlib/typing.py # rot leaves the time as it was
show rm stdlib/os.py
show eccstream guard stdlib --check 100
show eccstream repair stdlib/os.py
show eccstream status stdlib
show diff -r -x .eccstream original stdlib
echo "identical"

printf '\nA container: its start is zeroed, bits flip, and bytes are cut and inserted.\n'
show eccstream encode stdlib.tar
show eccstream damage stdlib.tar.ecc -o damaged.ecc --ber 1e-6 --zeros 3%@0 --cut 5 --insert 999
show eccstream verify damaged.ecc --map || [ $? -eq 3 ]
show eccstream decode damaged.ecc -o recovered.tar
show cmp stdlib.tar recovered.tar
echo "identical"
