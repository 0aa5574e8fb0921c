# shellcheck shell=bash disable=SC2034,SC2154 # mpls-vm sources this file, and shares its variables
# The guest is User Mode Linux. It computes at the host's speed, and its clock is the host's.

tools=$cache/tools

download() {
    apt-get -qq download user-mode-linux busybox-static
}

# Linux 6.1 restores a process's vector registers from a buffer of fixed size. On a CPU with AMX
# the host wants a larger one, and the guest cannot start a process. This library pads the buffer.
build_padding() (
    flock 9
    [[ -f $cache/pad-xstate.so ]] && exit
    cc -O2 -shared -fPIC -x c -o "$cache/pad-xstate.partial" - <<'END' || die "cannot compile: is cc installed?"
#include <cpuid.h>
#include <elf.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

enum { PEEKTEXT = 1, PEEKUSER = 3, SETREGSET = 0x4205 };

static char padded[1 << 15];
static unsigned host_size;

__attribute__((constructor)) static void measure(void) {
    unsigned unused;
    __cpuid_count(0xd, 0, unused, host_size, unused, unused);
}

long ptrace(int request, int pid, void *address, void *data) {
    struct iovec *given = data, whole = {padded, host_size};
    long word;
    if (request >= PEEKTEXT && request <= PEEKUSER)
        return syscall(SYS_ptrace, request, pid, address, &word) < 0 ? -1 : word;
    if (request == SETREGSET && (long)address == NT_X86_XSTATE && given->iov_len < host_size) {
        memcpy(padded, given->iov_base, given->iov_len);
        data = &whole;
    }
    return syscall(SYS_ptrace, request, pid, address, data);
}
END
    mv "$cache/pad-xstate.partial" "$cache/pad-xstate.so"
) 9>"$cache/lock"

prepare() {
    modules=$(echo "$tools"/usr/lib/uml/modules/*)
    preload=
    if grep -qw amx_tile /proc/cpuinfo; then
        build_padding
        preload=$cache/pad-xstate.so
    fi
}

# The guest runs this, with a name for the folder, its path on the host, and the mount point.
mount_host() {
    mount -t hostfs -o "$2" "$1" "$3"
}

boot() {
    LD_PRELOAD=$preload exec setsid "$tools/usr/bin/linux.uml" \
        "mem=$memory" root=/dev/root rootfstype=hostfs rootflags=/ ro \
        "init=$run/init" "uml_dir=$run" con=null ssl=null con0=null,fd:1
}
