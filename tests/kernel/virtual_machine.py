"""Boots Debian's kernel under QEMU, on this machine's own files, to run one command."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "provisioner"

# The guest reads our files over 9p, and its writes stay in its own memory.
INIT = """#!/bin/busybox sh
set -e
/bin/busybox --install -s /bin
{load_modules}
mkdir -p /lower /writes /root
mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 files /lower
mount -t tmpfs tmpfs /writes
mkdir /writes/upper /writes/work
mount -t overlay -o lowerdir=/lower,upperdir=/writes/upper,workdir=/writes/work overlay /root
mkdir -p /root/usr/lib/modules
mount -o bind /lower{modules} /root/usr/lib/modules
mount -t proc proc /root/proc
mount -t sysfs sysfs /root/sys
mount -t tmpfs tmpfs /root/run
mount -t devtmpfs devtmpfs /root/dev
mkdir -p /root/dev/pts /root/dev/shm
mount -t devpts devpts /root/dev/pts
cp /bin/busybox /root/run/
exec switch_root /root /bin/sh -c {script}
"""


def output_of(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def debian_kernel():
    """The folder in which Debian's current kernel is unpacked. Nothing is installed."""
    depends = output_of("apt-cache", "depends", "linux-image-amd64", env={"LC_ALL": "C"})
    found = re.search(r"Depends: (linux-image-(\d\S+))", depends)
    assert found, "apt knows no linux-image-amd64: this test needs Debian, and `apt-get update`"
    package, version = found.groups()
    if not (CACHE / version).exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            output_of("apt-get", "download", package, cwd=scratch)
            files = Path(scratch) / "files"
            output_of("dpkg-deb", "--extract", next(Path(scratch).glob("*.deb")), files)
            if not (files / "lib").exists():
                (files / "lib").symlink_to("usr/lib")
            output_of("depmod", "--basedir", files, version)
            files.rename(CACHE / version)
    return CACHE / version


def make_initramfs(kernel, command, folder):
    root = folder / "initramfs"
    (root / "bin").mkdir(parents=True)
    shutil.copy(shutil.which("busybox"), root / "bin")
    needed = "virtio_pci", "9pnet_virtio", "9p", "overlay"
    steps = output_of("modprobe", "-d", kernel, "-S", kernel.name, "--show-depends", "-a", *needed)
    modules = [Path(path) for path in dict.fromkeys(re.findall(r"^insmod (\S+)", steps, re.M))]
    for module in modules:
        shutil.copy(module, root)
    script = (
        f"export PATH={shlex.quote(os.environ['PATH'])}; cd {shlex.quote(str(Path.cwd()))}; "
        f'{shlex.join(command)}; echo "exit code $?"; /run/busybox poweroff -f'
    )
    (root / "init").write_text(
        INIT.format(
            load_modules="\n".join(f"insmod /{module.name}" for module in modules),
            modules=shlex.quote(str((kernel / "lib" / "modules").resolve())),
            script=shlex.quote(script),
        )
    )
    (root / "init").chmod(0o755)
    names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    archive = folder / "initramfs.cpio"
    output_of("cpio", "--create", "--format=newc", "--quiet", "-O", archive, input=names, cwd=root)
    return archive


def run_in_virtual_machine(command, folder, timeout):
    """What the console showed. The guest has no network card, and needs no KVM."""
    kernel = debian_kernel()
    console = folder / "console.log"
    output_of(
        *("qemu-system-x86_64", "-accel", "tcg", "-cpu", "Nehalem", "-smp", "2", "-m", "2G"),
        *("-nodefaults", "-display", "none", "-no-reboot", "-serial", f"file:{console}"),
        *("-kernel", kernel / "boot" / f"vmlinuz-{kernel.name}"),
        *("-initrd", make_initramfs(kernel, command, folder)),
        *("-append", "console=ttyS0 loglevel=3 panic=-1 mitigations=off"),
        *(
            "-virtfs",
            "local,path=/,mount_tag=files,security_model=none,readonly=on,multidevs=remap",
        ),
        timeout=timeout,
    )
    return console.read_text(errors="replace")
