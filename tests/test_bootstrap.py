"""Unpacking an upload."""

import io
import stat
import tarfile

import pytest

from testbed import bootstrap


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(name, kind=tarfile.REGTYPE):
        entry = tarfile.TarInfo(name.format(outside=tmp_path))
        entry.type, entry.linkname, entry.mode = kind, str(tmp_path), 0o6777
        with tarfile.open(fileobj=(upload := io.BytesIO()), mode="w:gz") as archive:
            archive.addfile(entry, io.BytesIO())
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(upload.getvalue())))
        bootstrap.install(tmp_path / "node", "1")

    return install


def test_a_file_lands_in_a_private_folder_without_its_own_mode(install, tmp_path):
    install("a/$(b).py")
    assert stat.S_IMODE((tmp_path / "node").stat().st_mode) == 0o700
    assert not (tmp_path / "node/bundle-1/a/$(b).py").stat().st_mode & 0o7111


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("../../x", tarfile.REGTYPE),
        ("a/../../../x", tarfile.REGTYPE),
        ("{outside}/x", tarfile.REGTYPE),
        ("x", tarfile.SYMTYPE),
        ("x", tarfile.LNKTYPE),
        ("x", tarfile.CHRTYPE),
        ("x", tarfile.FIFOTYPE),
    ],
)
def test_only_plain_files_inside_the_folder_are_taken(install, tmp_path, name, kind):
    with pytest.raises(SystemExit, match=r"refused .*x in the bundle"):
        install(name, kind)
    assert [*tmp_path.rglob("x"), *tmp_path.rglob("bundle-*")] == []
