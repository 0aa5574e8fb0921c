//! RFC 3215 3.5 and 3.9.

use super::*;

table! {
    UPSTREAM is UnsolicitedUpstream,
    states [Idle, Established, ReleaseAwaited, ResourceAwaited],
    events [
        "internal-mapping", "ldp-release", "internal-withdraw", "resource-available", "delete-fec",
        "upstream-lost"
    ];

    // 3.5.1
    Idle "internal-mapping" => Established: ROUTED, "
        > down: mapping 30 => ip -> down 30, 16 -> down 30, up: mapping 16
        | downstream ldp-mapping";
    Idle "internal-mapping" => ResourceAwaited: NO_FREE_LABEL, "
        > down: mapping 30 => ip -> down 30 | downstream ldp-mapping";
    Idle "ldp-release" => Idle: ROUTED, "> post";
    Idle "internal-withdraw" => Idle: ROUTED, "> post";
    Idle "resource-available" => Idle: ROUTED, "> post";
    Idle "delete-fec" => Idle: ROUTED, "> post";
    Idle "upstream-lost" => Idle: ROUTED, "> post";

    // 3.5.2
    Established "internal-mapping" => Established: MAPPED, "
        > down: mapping 30 hops=2 => up: mapping 16 hops=3 | downstream ldp-mapping";
    Established "internal-mapping" => Established: MAPPED, "
        > down: mapping 31 => ip -> down 31, 16 -> down 31, down: release 30
        | downstream ldp-mapping";
    Established "internal-mapping" => ReleaseAwaited: MAPPED, "
        > route local => ip cut, 16 cut, up: withdraw 16, down: mapping null
        | downstream next-hop-change, upstream internal-mapping";
    Established "ldp-release" => Idle: MAPPED, "
        > up: release 16 => 16 cut, 16 freed";
    Established "ldp-release" => ReleaseAwaited: MAPPED, "
        down: mapping 30 hops=2 => up: mapping 16 hops=3
        > up: release 16 => 16 cut, up: withdraw 16";
    Established "internal-withdraw" => ReleaseAwaited: MAPPED, "
        > down: withdraw 30 => ip cut, 16 cut, up: withdraw 16, down: release 30
        | downstream ldp-withdraw";
    Established "internal-withdraw" => Established: EAGER_MAPPED, "
        > down: withdraw 30 => ip cut, 16 cut, down: release 30
        | downstream ldp-withdraw, upstream internal-withdraw";
    Established "resource-available" => Established: MAPPED, "> post";
    Established "delete-fec" => ReleaseAwaited: MAPPED, "
        > route none => ip cut, 16 cut, up: withdraw 16 | downstream delete-fec";
    Established "upstream-lost" => Idle: MAPPED, "
        > lose up => 16 cut, 16 freed";

    // 3.5.3
    ReleaseAwaited "internal-mapping" => ReleaseAwaited: UNMAPPED, "
        > down: mapping 31 => ip -> down 31 | downstream ldp-mapping";
    ReleaseAwaited "ldp-release" => Idle: UNMAPPED, "> up: release 16 => 16 freed";
    ReleaseAwaited "ldp-release" => Established: UNMAPPED, "
        down: mapping 31 => ip -> down 31
        > up: release 16 => 16 -> down 31, up: mapping 16";
    ReleaseAwaited "ldp-release" => ResourceAwaited: ORDERED, ONE_LABEL, "
        join up down; route down for other
        down: mapping 40 for other
        => ip -> down 40 for other, 16 -> down 40 for other, up: mapping 16 for other
        route local => up: mapping null, down: mapping null
        down: mapping 30
        route down => ip -> down 30, up: withdraw null, down: withdraw null
        > up: release null";
    ReleaseAwaited "internal-withdraw" => ReleaseAwaited: UNMAPPED, "
        down: mapping 31 => ip -> down 31
        > down: withdraw 31 => ip cut, down: release 31 | downstream ldp-withdraw
        up: release 16 => 16 freed";
    ReleaseAwaited "resource-available" => ReleaseAwaited: UNMAPPED, "> post";
    ReleaseAwaited "delete-fec" => ReleaseAwaited: UNMAPPED, "
        down: mapping 31 => ip -> down 31
        > route none => ip cut | downstream delete-fec
        up: release 16 => 16 freed";
    ReleaseAwaited "upstream-lost" => Idle: UNMAPPED, "> lose up => 16 freed";

    // 3.5.4
    ResourceAwaited "internal-mapping" => ResourceAwaited: WAITING, "
        > down: mapping 30 hops=2 | downstream ldp-mapping";
    ResourceAwaited "ldp-release" => ResourceAwaited: WAITING, "> post";
    ResourceAwaited "internal-withdraw" => Idle: WAITING, "
        > down: withdraw 30 => ip cut, down: release 30 | downstream ldp-withdraw";
    ResourceAwaited "resource-available" => Established: WAITING, "
        > up: release 16 for other
        => 16 cut for other, 16 freed, 16 -> down 30, up: mapping 16
        | upstream ldp-release";
    ResourceAwaited "resource-available" => ResourceAwaited: WAITING, "> post";
    ResourceAwaited "delete-fec" => Idle: WAITING, "
        > route none => ip cut | downstream delete-fec";
    ResourceAwaited "upstream-lost" => Idle: WAITING, "
        > lose up => 16 cut for other, 16 freed | upstream upstream-lost";
}

table! {
    DOWNSTREAM is UnsolicitedDownstream,
    states [Idle, Established],
    events ["ldp-mapping", "ldp-withdraw", "delete-fec", "next-hop-change", "downstream-lost"];

    // 3.9.1
    Idle "ldp-mapping" => Established: ROUTED, "
        join up2
        > down: mapping 30 => ip -> down 30, 16 -> down 30, up: mapping 16, up2: mapping 16
        | upstream internal-mapping, upstream internal-mapping";
    Idle "ldp-mapping" => Idle: ROUTED, "> up: mapping 40";
    Idle "ldp-mapping" => Idle: CONSERVATIVE, ORDERED, "
        join up down; route down => down: request #1
        > up: mapping 40 => up: release 40";
    Idle "ldp-withdraw" => Idle: ROUTED, "> down: withdraw 30 => down: release 30";
    Idle "delete-fec" => Idle: ROUTED, "
        > route none
        fecs";
    Idle "next-hop-change" => Idle: ROUTED, "> route up";
    Idle "next-hop-change" => Idle: CONSERVATIVE, ORDERED, "
        join up down; route down => down: request #1
        > route up => up: request #2, down: abort #1";
    Idle "next-hop-change" => Established: ROUTED, "
        > route local => up: mapping null, down: mapping null
        | upstream internal-mapping, upstream internal-mapping";
    Idle "next-hop-change" => Established: ROUTED, "
        up: mapping 40
        > route up => ip -> up 40, 16 -> up 40, down: mapping 16 | upstream internal-mapping";
    Idle "downstream-lost" => Idle: ROUTED, "
        up: mapping 40
        > lose up";

    // 3.9.2
    Established "ldp-mapping" => Established: MAPPED, "
        > down: mapping 30 hops=1 => up: mapping 16 hops=2 | upstream internal-mapping";
    Established "ldp-mapping" => Established: MAPPED, "> down: mapping 30";
    Established "ldp-mapping" => Established: MAPPED, "> up: mapping 40";
    Established "ldp-mapping" => Idle: MAPPED, "
        > down: mapping 30 path=down+me
        => ip cut, 16 cut, up: withdraw 16, down: release 30 loop-detected, down: request #1
        | upstream internal-withdraw";
    Established "ldp-withdraw" => Idle: MAPPED, "
        > down: withdraw 30 => ip cut, 16 cut, up: withdraw 16, down: release 30
        | upstream internal-withdraw";
    Established "ldp-withdraw" => Established: MAPPED, "
        join down2 => down2: mapping 16
        down2: mapping 40
        route down down2 => ip -> down 30 + down2 40, 16 -> down 30 + down2 40, down2: withdraw 16
        > down: withdraw 30 => ip -> down2 40, 16 -> down2 40, down: release 30
        | upstream internal-mapping, upstream internal-mapping";
    Established "delete-fec" => Idle: CONSERVATIVE, ORDERED, "
        join up down; route down => down: request #1
        down: mapping 30 #1 => ip -> down 30, 16 -> down 30, up: mapping 16
        > route none => ip cut, 16 cut, up: withdraw 16, down: release 30 | upstream delete-fec
        blocks => upstream release-awaited";
    Established "delete-fec" => Idle: MAPPED, "
        > route none => ip cut, 16 cut, up: withdraw 16 | upstream delete-fec
        blocks => downstream idle, upstream release-awaited";
    Established "next-hop-change" => Idle: CONSERVATIVE, ORDERED, "
        join up down; route down => down: request #1
        down: mapping 30 #1 => ip -> down 30, 16 -> down 30, up: mapping 16
        > route up => ip cut, 16 cut, up: request #2, up: withdraw 16, down: release 30
        | upstream internal-withdraw";
    Established "next-hop-change" => Established: MAPPED, "
        up: mapping 40
        > route up => ip -> up 40, 16 -> up 40, up: withdraw 16, down: mapping 16
        | upstream internal-mapping, upstream internal-mapping";
    Established "downstream-lost" => Idle: MAPPED, "
        > lose down => ip cut, 16 cut, up: withdraw 16
        | downstream next-hop-change, upstream internal-withdraw, upstream internal-withdraw";
    Established "downstream-lost" => Established: ORDERED, "
        join up down down2; route down down2
        down: mapping 30 => ip -> down 30, 16 -> down 30, up: mapping 16
        down2: mapping 40 => ip -> down 30 + down2 40, 16 -> down 30 + down2 40
        > lose down => ip -> down2 40, 16 -> down2 40
        | downstream next-hop-change, upstream internal-mapping, upstream internal-mapping";
}
