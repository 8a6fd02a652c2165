"""Runs pytest, with these arguments, under QEMU on Debian's kernel, which has netem.

It needs no root and no KVM. The guest has no network card, and sees /usr, Python and the project
read-only. Its clock counts instructions and skips idle time, so links fill, and the host's load
does not show in times.
"""

import lzma
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
KERNEL = PROJECT / "build" / "netem-kernel"
MODULES = "virtio_pci 9pnet_virtio 9p veth sch_htb sch_netem sch_ingress cls_u32 cls_bpf act_mirred"
PACKAGES = {"qemu-system-x86_64": "qemu-system-x86", "busybox": "busybox-static", "apt-get": "apt"}
VERDICT = "pytest ended with status"


def fetch_kernel():
    """Once. The package is unpacked, not installed."""
    if KERNEL.exists():
        return
    depends = subprocess.run(
        ["apt-cache", "depends", "linux-image-amd64"], capture_output=True, text=True
    )
    if not (package := re.search(r"Depends: (linux-image-\S+)", depends.stdout)):
        sys.exit("apt knows no linux-image-amd64: this needs Debian, after `apt-get update`")
    KERNEL.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=KERNEL.parent) as name:
        subprocess.run(["apt-get", "download", package[1]], cwd=name, check=True)
        subprocess.run(["dpkg-deb", "-x", *Path(name).glob("*.deb"), f"{name}/files"], check=True)
        Path(name, "files").rename(KERNEL)


def modules():
    """The code of each, by name, after that of those which it needs."""
    files = {path.name.split(".")[0].replace("-", "_"): path for path in KERNEL.rglob("*.ko*")}
    found = {}

    def add(name):
        if name in found or name not in files:  # it is built in
            return
        code = files[name].read_bytes()
        code = lzma.decompress(code) if files[name].suffix == ".xz" else code
        for needed in re.search(rb"\0depends=([^\0]*)", code)[1].decode().split(","):
            add(needed.replace("-", "_"))
        found[name] = code

    for name in MODULES.split():
        add(name)
    return found


def shared_folders():
    wanted = ["/usr", PROJECT, sys.prefix, sys.base_prefix, *filter(os.path.isdir, sys.path)]
    paths = {Path(each).resolve() for each in wanted}
    return sorted(path for path in paths if not paths.intersection(path.parents))


def make_initramfs(root, folders, arguments):
    for name in ("proc", "sys", "dev", "tmp", "etc"):
        (root / name).mkdir(parents=True)
    for name in ("bin", "sbin", "lib", "lib64"):
        (root / name).symlink_to(f"usr/{name}")
    shutil.copy(shutil.which("busybox"), root)
    (root / "etc/hosts").write_text("127.0.0.1 localhost\n")
    steps = ["mount -t proc proc /proc", "mount -t sysfs sys /sys", "mount -t devtmpfs dev /dev"]
    steps.append("ln -s /proc/self/fd /dev/fd")
    for name, code in modules().items():
        (root / f"{name}.ko").write_bytes(code)
        steps.append(f"insmod /{name}.ko")
    for tag, folder in enumerate(map(shlex.quote, map(str, folders))):
        options = "trans=virtio,ro,cache=loose,msize=512000"
        steps += [f"mkdir -p {folder}", f"mount -t 9p -o {options} share{tag} {folder}"]
    # The guest is slow, so it is spared plug-ins and the rewriting of assertions.
    options = "-p no:cacheprovider --color=no --assert=plain --disable-warnings"
    pytest = [sys.executable, "-m", "pytest", *options.split(), *arguments]
    settings = "PATH=/usr/sbin:/usr/bin QOSNET_NO_SKIPS=1 PYTEST_DISABLE_PLUGIN_AUTOLOAD=1"
    lines = [
        "#!/busybox sh",
        *(f"/busybox {step}" for step in steps),
        f"cd {shlex.quote(str(PROJECT))}",
        f"HOME=/tmp {settings} {shlex.join(pytest)}",
        f"echo {VERDICT} $?",
        "/busybox poweroff -f",
    ]
    (root / "init").write_text("\n".join(lines) + "\n")
    (root / "init").chmod(0o755)
    names = "".join(f"{path.relative_to(root)}\n" for path in sorted(root.rglob("*")))
    archive = ["busybox", "cpio", "-o", "-H", "newc", "-R", "0:0"]
    return subprocess.check_output(archive, input=names.encode(), cwd=root)


def main(arguments):
    if missing := [package for tool, package in PACKAGES.items() if not shutil.which(tool)]:
        sys.exit(f"this needs Debian, and: apt install {' '.join(missing)}")
    fetch_kernel()
    folders = shared_folders()
    with tempfile.TemporaryDirectory() as name:
        initramfs = Path(name, "initramfs")
        initramfs.write_bytes(make_initramfs(Path(name, "root"), folders, arguments))
        command = "qemu-system-x86_64 -accel tcg -icount shift=0,sleep=off -smp 1 -m 1G -nic none"
        command = [*command.split(), "-no-reboot", "-display", "none", "-serial", "stdio"]
        command += ["-kernel", next(KERNEL.glob("boot/vmlinuz-*")), "-initrd", initramfs]
        command += ["-append", "console=ttyS0 quiet panic=-1 mitigations=off"]
        for tag, folder in enumerate(folders):
            share = f"local,path={str(folder).replace(',', ',,')},mount_tag=share{tag}"
            command += ["-virtfs", f"{share},security_model=none,readonly=on,multidevs=remap"]
        status = "the guest stopped before pytest ended"
        options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "errors": "replace"}
        with subprocess.Popen(command, **options) as guest:
            for line in guest.stdout:
                print(line, end="", flush=True)
                if line.startswith(VERDICT):
                    status = int(line.removeprefix(VERDICT))
    sys.exit(status)


if __name__ == "__main__":
    main(sys.argv[1:])
