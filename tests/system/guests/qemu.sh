# shellcheck shell=bash disable=SC2034,SC2154 # mpls-vm sources this file, and shares its variables
# The guest is Debian's kernel on a processor that QEMU emulates. Its clock counts instructions, and
# skips idle time. So its timers do not see the load on the host.

tools=$cache/qemu-tools

download() {
    local kernel
    kernel=$(apt-cache depends linux-image-amd64 | awk '/Depends:/ { print $2; exit }')
    apt-get -qq download "${kernel:-linux-image-amd64}" busybox-static
}

# Makes the initial file system, which loads the drivers for the host's files and then enters them.
build_initrd() (
    flock 9
    [[ -f $tools/initrd ]] && exit
    local base=${modules%/lib/modules/*} release=${modules##*/} root=$tools/initrd-files
    depmod -b "$base" "$release"
    mkdir -p "$root/host" "$root/modules"
    cp "$tools/busybox" "$root"
    modprobe -d "$base" -S "$release" --show-depends -a virtio_pci 9pnet_virtio 9p |
        awk '$1 == "insmod" && !seen[$2]++ { print $2 }' | nl -nrz |
        while read -r order file; do cp "$file" "$root/modules/$order-${file##*/}"; done
    cat >"$root/init" <<'END'
#!/busybox sh
for module in /modules/*; do /busybox insmod "$module"; done
/busybox mount -t 9p -o trans=virtio,ro,cache=loose,msize=512000 host /host
exec /busybox switch_root /host "$next"
END
    chmod +x "$root/init"
    (cd "$root" && find . | "$tools/busybox" cpio -o -H newc) >"$tools/initrd.partial"
    mv "$tools/initrd.partial" "$tools/initrd"
) 9>"$cache/lock"

prepare() {
    PATH=$PATH:/usr/sbin:/sbin
    hash qemu-system-x86_64 depmod || die "install the packages qemu-system-x86 and kmod"
    modules=$(find "$tools" -maxdepth 4 -type d -regex '.*/lib/modules/[^/]*')
    build_initrd
}

# The guest runs this, with a name for the folder, its path on the host, and the mount point.
mount_host() {
    mount -t 9p -o trans=virtio "$1" "$3"
}

boot() {
    local folder=local,security_model=none,multidevs=remap
    # QEMU's time stamp counter ticks once for each instruction. The kernel is told that this is
    # 4 GHz, which makes the processor about as fast as one core of a server.
    local clock="clocksource=tsc tsc=reliable tsc_early_khz=4000000"
    exec setsid qemu-system-x86_64 -accel tcg -icount shift=0,sleep=off -m "$memory" \
        -nographic -nic none -no-reboot -kernel "$tools"/boot/vmlinuz-* -initrd "$tools/initrd" \
        -append "console=ttyS0 quiet panic=-1 mitigations=off $clock next=$run/init" \
        -virtfs "$folder,mount_tag=host,path=/,readonly=on" -virtfs "$folder,mount_tag=io,path=$run" \
        ${share:+-virtfs "$folder,mount_tag=share,path=$share"}
}
