"""Which kind of file system holds a file, which decides what SQLite may rely on."""

from pathlib import PurePath

import psutil

LOCAL = {
    *("ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "bcachefs", "jfs", "reiserfs"),
    *("tmpfs", "ramfs", "overlay", "apfs", "hfs", "ufs", "ntfs", "ntfs3", "refs"),
}


def unless_local(path: PurePath) -> str | None:
    """The kind of file system that holds the path, unless that is known to be a local one."""
    if path.drive.startswith("\\\\"):
        return "a network share"
    try:
        mounts = {type(path)(one.mountpoint): one for one in psutil.disk_partitions(all=True)}
    except OSError:  # some other drive may be out of reach
        return "unknown"
    mount = next((mounts[place] for place in (path, *path.parents) if place in mounts), None)
    if mount is None:
        return "unknown"
    if "remote" in mount.opts.split(","):  # Windows calls a mapped share NTFS too
        return "a network drive"
    return None if mount.fstype.lower() in LOCAL else mount.fstype or "unknown"
